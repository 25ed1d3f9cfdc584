// The study tab's choices live in the page's address, after the #. The server says only what can be chosen.
document.addEventListener("DOMContentLoaded", () => {
  const tab = document.getElementById("store_tab");
  const pane = tab.closest(".tab-pane");
  const link = document.querySelector(`.nav-link[data-value="${pane.dataset.value}"]`);
  const path = document.getElementById("store_path");
  const address = () => new URLSearchParams(location.hash.slice(1));
  let asked = null;
  let isConnected = false;

  function choose(choices) {
    const isShown = pane.classList.contains("active");
    choices.delete("tab");
    const query = isShown ? choices.toString() : null;
    if (isShown) choices.set("tab", "study");
    history.replaceState(null, "", `#${choices}`);
    if (isConnected && query !== asked) {
      asked = query;
      tab.setAttribute("aria-busy", "true");
      Shiny.setInputValue("store_choices", query, { priority: "event" });
    }
  }

  function nameTicks(menu) {
    const boxes = [...menu.querySelectorAll("input")];
    const ticked = address().getAll(boxes[0].name).flatMap((value) => boxes.filter((box) => box.value === value));
    const button = menu.querySelector("button");
    button.textContent = ticked.map((box) => box.parentNode.textContent.trim()).join(", ") || button.dataset.default;
  }

  function fillIn(part) {
    const choices = address();
    for (const control of part.querySelectorAll("[name]")) {
      const values = choices.getAll(control.name);
      if (control.type === "checkbox") control.checked = values.includes(control.value);
      else control.value = values[0] ?? "";
      if (control.selectedIndex === -1) control.selectedIndex = 0;
    }
    part.querySelectorAll(".dropdown").forEach(nameTicks);
  }

  function open(store) {
    const isSame = store === address().get("store");
    choose(isSame ? address() : new URLSearchParams({ store }));
    fillIn(tab);
  }

  function followAddress() {
    if (address().has("tab")) link.click();
    choose(address());
    fillIn(tab);
  }

  tab.addEventListener("change", ({ target }) => {
    if (!target.name) return;
    if (target.name === "store") return open(target.value);
    const choices = address();
    const isBox = target.type === "checkbox";
    const kept = isBox ? choices.getAll(target.name).filter((value) => value !== target.value) : [];
    choices.delete(target.name);
    for (const value of isBox && !target.checked ? kept : [...kept, target.value]) choices.append(target.name, value);
    choose(choices);
    if (isBox) nameTicks(target.closest(".dropdown"));
  });
  tab.addEventListener("click", ({ target }) => {
    if (target.id === "store_open") open(path.value.trim());
    if (target.dataset.file) Shiny.setInputValue("store_download", target.dataset.file, { priority: "event" });
  });
  path.addEventListener("keydown", ({ key }) => key === "Enter" && open(path.value.trim()));
  window.addEventListener("hashchange", followAddress);
  $(document).on("shown.bs.tab", () => choose(address()));
  $(document).one("shiny:sessioninitialized", () => {
    isConnected = true;
    followAddress();
  });

  Shiny.addCustomMessageHandler("store_parts", ({ parts, answers }) => {
    for (const [place, html] of Object.entries(parts)) {
      const part = document.getElementById(place);
      const { scrollLeft, scrollTop } = part.querySelector("figure") ?? {};
      const focused = part.contains(document.activeElement) && document.activeElement.name;
      part.innerHTML = html;
      if (focused) part.querySelector(`[name="${CSS.escape(focused)}"]`)?.focus({ preventScroll: true });
      part.querySelector("figure")?.scrollTo(scrollLeft, scrollTop); // a running study must not move the table
      fillIn(part);
    }
    if (answers === asked) tab.setAttribute("aria-busy", "false");
  });
  Shiny.addCustomMessageHandler("store_file", ({ name, content, place, problem }) => {
    if (problem) return document.getElementById(place).insertAdjacentHTML("beforeend", problem);
    const bytes = Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0));
    Object.assign(document.createElement("a"), { href: URL.createObjectURL(new Blob([bytes])), download: name }).click();
  });
});
