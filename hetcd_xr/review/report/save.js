function saveAs(name, content) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([JSON.stringify(content)], { type: "application/geo+json" }));
  link.download = name;
  link.click();
}

// A button acts when it is clicked, and when the key that it names is pressed.
function bind(id, action) {
  const button = document.getElementById(id);
  button.addEventListener("click", () => action(false));
  document.addEventListener("keydown", (event) => {
    const named = event.key.toLowerCase() === button.getAttribute("aria-keyshortcuts").toLowerCase();
    if (named && !event.ctrlKey && !event.metaKey && !event.altKey && !button.disabled) action(true);
  });
}

function warnWhile(unsaved) {
  window.addEventListener("beforeunload", (event) => unsaved() && event.preventDefault());
}
