"""Runs in the system's Python, and prints what QGIS reads from an OGC API collection in a box."""

import json
import os
import sys

from qgis import core

app = core.QgsApplication([], True)
app.initQgis()
url, box = sys.argv[1], core.QgsRectangle(*map(float, sys.argv[2].split(",")))
source = f"url='{url}' typename='areas' pageSize='5' restrictToRequestBBOX='1'"
layer = core.QgsVectorLayer(source, "alerts", "OAPIF")
found = layer.getFeatures(core.QgsFeatureRequest(box))
print(json.dumps([feature["identifier"] for feature in found]), flush=True)
# QGIS can crash as it shuts its download threads down.
os._exit(0)
