// Users' text reaches the page only through textContent.
export const $ = (selector) => document.querySelector(selector);

export function element(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

export function button(text, onclick) {
  return element("button", text, { type: "button", onclick });
}

export function holding(node, ...children) {
  node.append(...children);
  return node;
}

// A place for the message about one setting.
export function errorSlot(key) {
  const slot = element("p", "", { className: "error" });
  slot.dataset.error = key;
  return slot;
}
