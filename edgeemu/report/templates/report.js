// A switch shows those elements of its panel whose data-view lists the chosen value.
for (const panel of document.querySelectorAll(".panel")) {
  const show = () => {
    const chosen = panel.querySelector(".switch input:checked");
    for (const element of chosen ? panel.querySelectorAll("[data-view]") : []) {
      element.classList.toggle("off", !element.dataset.view.split(" ").includes(chosen.value));
    }
  };
  panel.addEventListener("change", show);
  show();
}
