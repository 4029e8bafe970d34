// What every page needs: its facts, its buttons, and places to keep the user's work.

export const byId = (id) => document.getElementById(id);
export const facts = JSON.parse(byId("facts").textContent);

// A button acts when it is clicked, and when the key that it names is pressed. A key that is held
// acts once. The action is told whether it came from that key.
export function bind(id, action) {
  const button = byId(id);
  button.addEventListener("click", (event) => action(false, event));
  button.addEventListener("keydown", (event) => event.repeat && event.preventDefault());
  document.addEventListener("keydown", (event) => {
    const named = event.key.toLowerCase() === button.getAttribute("aria-keyshortcuts").toLowerCase();
    if (!named || event.repeat || event.ctrlKey || event.metaKey || event.altKey) return;
    button.closest("details")?.setAttribute("open", "");
    if (!button.disabled) action(true, event);
  });
}

export function press(id, pressed) {
  byId(id).setAttribute("aria-pressed", pressed);
}

// Show a text in an element, or hide that if there is none.
export function tell(id, text) {
  byId(id).textContent = text;
  byId(id).hidden = !text;
}

// A value that outlives the page. `changed` is called when another tab sets it.
export function remembered(key, initial, changed) {
  const name = `hetcd-${key}`;
  let value = initial;
  let lost = false;
  addEventListener("storage", (event) => event.key === name && changed());
  addEventListener("beforeunload", (event) => lost && event.preventDefault());
  return {
    get() {
      try {
        return lost ? value : JSON.parse(localStorage.getItem(name)) ?? value;
      } catch {
        return value;
      }
    },
    set(next) {
      value = next;
      try {
        localStorage.setItem(name, JSON.stringify(next));
      } catch {
        // A browser may refuse to keep anything. Then leaving the page asks first.
        lost = true;
      }
    },
  };
}

// Let "Save" download what `content` returns, and "Copy" copy the command that uses it.
export function enableDownload(content) {
  bind("save", () => {
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([JSON.stringify(content())], { type: "application/geo+json" }));
    link.download = facts.file;
    link.click();
    byId("saved").textContent = `Saved at ${new Date().toLocaleTimeString()}.`;
  });
  byId("copy").addEventListener("click", () => {
    getSelection().selectAllChildren(byId("command"));
    // Unlike the clipboard's own interface, this works in a page that was opened from a file.
    byId("copy").textContent = document.execCommand("copy") ? "Copied" : "Press Ctrl+C to copy";
  });
}
