// "My location". Until the reader asks what is in force there, nothing depends on it but a mark:
// even moving the map would tell the server, and any server of tiles, where the reader is.

// A browser with no GPS may guess from the network's address.
const ROUGH_METRES = 2000;

function connectLocation(index) {
  const { map } = index.drawing;
  const marks = L.layerGroup().addTo(map);
  let here = null;
  const tell = (text) => {
    byId("located").hidden = !text;
    byId("located-text").textContent = text;
    byId("ask").hidden = !here;
  };
  const found = ({ coords: { latitude, longitude, accuracy } }) => {
    // About 10 m, which is enough for any warning.
    here = [latitude, longitude].map((degrees) => +degrees.toFixed(4));
    const where = [latitude, longitude + index.drawing.turn(longitude)];
    const icon = L.divIcon({ className: "place-mark own", iconSize: [18, 18] });
    marks.addLayer(L.marker(where, { icon, interactive: false, keyboard: false }));
    const state = map.getBounds().contains(where) ? "located" : "located-elsewhere";
    const doubt = word("search.rough", { number: Math.round(accuracy / 1000) });
    tell(word(`search.${state}`) + (accuracy > ROUGH_METRES ? ` ${doubt}` : ""));
  };
  const forget = (text) => {
    here = null;
    marks.clearLayers();
    tell(text);
  };
  // Browsers give a location only to https, to this computer, and to pages on disk.
  byId("locate").hidden = !(navigator.geolocation && isSecureContext);
  byId("locate").addEventListener("click", () => {
    forget(word("search.locating"));
    navigator.geolocation.getCurrentPosition(found, () => forget(word("search.not-located")), {
      timeout: 20000,
      maximumAge: 60000,
    });
  });
  byId("ask").addEventListener("click", () => {
    const place = pointPlace(here);
    forget("");
    index.places.goTo(place);
  });
}
