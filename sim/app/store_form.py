"""The controls of the study tab. Each call adds a control, and returns what is chosen in it.

A choice that is not on offer counts as not made. The browser fills in the choices itself, by the same rule.
"""

from collections.abc import Iterable, Mapping

from shiny import ui

Chosen = Mapping[str, list[str]]


class StoreForm:
    def __init__(self, chosen: Chosen) -> None:
        self._chosen = chosen
        self.controls: list[ui.Tag] = []

    def one(self, name: str, label: str, options: Mapping[str, str]) -> str:
        """The first option is the default. If there is no other, there is no control."""
        if len(options) > 1:
            entries = (ui.tags.option(text, value=value) for value, text in options.items())
            self._add(label, ui.tags.select(*entries, name=name, aria_label=label, class_="form-select form-select-sm"))
        return next((value for value in self._chosen.get(name, ()) if value in options), next(iter(options), ""))

    def several(self, name: str, label: str, options: Mapping[str, str], default: str) -> list[str]:
        """The values come in the order in which they were ticked. `default` says what no tick means."""
        if len(options) < 2:
            return []
        boxes = (
            ui.tags.label(ui.tags.input(type="checkbox", name=name, value=value), text, class_="dropdown-item")
            for value, text in options.items()
        )
        button = ui.tags.button(
            {"type": "button", "aria-label": label, "data-default": default},
            {"data-bs-toggle": "dropdown", "data-bs-auto-close": "outside"},
            class_="form-select form-select-sm",
        )
        self._add(label, ui.div(button, ui.div(*boxes, class_="dropdown-menu"), class_="dropdown"))
        return [value for value in self._chosen.get(name, ()) if value in options]

    def text(self, name: str, label: str, example: str) -> str:
        field = ui.tags.input(name=name, aria_label=label, placeholder=example, class_="form-control form-control-sm")
        self._add(label, field)
        return self._chosen.get(name, [""])[0].strip()

    def _add(self, label: str, control: ui.Tag) -> None:
        self.controls.append(ui.div(ui.div(label, class_="small"), control, class_="covsim-control"))


def as_options(values: Iterable[object]) -> dict[str, str]:
    """Twelve digits tell grid points apart, and hide their rounding errors."""
    texts = (f"{value:.12g}" if isinstance(value, float) else str(value) for value in values)
    return {text: text for text in texts}
