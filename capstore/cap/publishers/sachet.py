"""India's SACHET: an alert has no polygon, but a parameter that links to a file of them."""

from capstore.cap.publishers.protocol import Publisher

PUBLISHER = Publisher(shape_parameter="Polygon URL")
