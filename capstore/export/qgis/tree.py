"""The layer tree of a project, and its map themes."""

from dataclasses import dataclass

from capstore.export.qgis.extent import add_crs
from capstore.export.qgis.style import (
    ALL_HAZARDS,
    Element,
    add,
    add_options,
    hazard_key,
    hazard_name,
)


def check_state(is_checked: bool) -> str:
    return "Qt::Checked" if is_checked else "Qt::Unchecked"


@dataclass
class Group:
    node: Element
    # Where the project defines its layers.
    layers: Element

    @classmethod
    def add_to(cls, root: Element, title: str, *, checked: bool, expanded: bool) -> "Group":
        tree, layers = root.find("layer-tree-group"), root.find("projectlayers")
        assert tree is not None and layers is not None
        state = {"checked": check_state(checked), "expanded": int(expanded)}
        return cls(add(tree, "layer-tree-group", name=title, **state), layers)

    def add_layer(
        self, name: str, title: str, provider: str, uri: str, *, checked: bool = True
    ) -> Element:
        key, is_tiles = f"capstore_{name}", provider == "wms"
        state = {"checked": check_state(checked), "expanded": int(name == "areas")}
        node = add(self.node, "layer-tree-layer", id=key, name=title, providerKey=provider, **state)
        if name == "areas":
            # Or the colours would be folded away.
            add_options(add(node, "customproperties"), {"expandedLegendNodes": ALL_HAZARDS})
        layer = add(self.layers, "maplayer", type="raster" if is_tiles else "vector", readOnly=1)
        add(layer, "id", key)
        add(layer, "layername", title)
        add(layer, "datasource", uri)
        add(layer, "provider", provider, encoding="UTF-8")
        add_crs(add(layer, "srs"), 3857 if is_tiles else 4326)
        return layer


def add_themes(root: Element, hazards: list[str]) -> None:
    """Each ticks one hazard in every layer. It records the rest of the tree as it is now."""
    themes = add(root, "visibility-presets")
    rules = {
        layer.findtext("id"): layer.findall("renderer-v2/rules//rule")
        for layer in root.iterfind("projectlayers/maplayer")
    }
    branches = {ALL_HAZARDS, *map(hazard_key, hazards)}
    names = {hazard_key(hazard): f"Only {hazard_name(hazard).lower()}" for hazard in hazards}
    for chosen, name in {ALL_HAZARDS: "All hazards", **names}.items():
        theme = add(themes, "visibility-preset", name=name, **{"has-checked-group-info": 1})
        for node in root.iterfind("layer-tree-group//layer-tree-layer"):
            key = node.get("id")
            add(theme, "layer", id=key, visible=int(node.get("checked") == check_state(True)))
            keys = [rule.get("key") for rule in rules[key]]
            if ALL_HAZARDS in keys:
                ticked = add(theme, "checked-legend-nodes", id=key)
                for rule in keys:
                    # Those of a level stay ticked, so that ticking another hazard is enough.
                    if rule == chosen or rule not in branches:
                        add(ticked, "checked-legend-node", id=rule)
        groups = add(theme, "checked-group-nodes")
        for group in root.iterfind("layer-tree-group/layer-tree-group"):
            if group.get("checked") == check_state(True):
                add(groups, "checked-group-node", id=group.get("name"))
