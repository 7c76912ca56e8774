// Everything on the page is built here, from elements and text nodes. No string is
// ever parsed as markup.

export const byId = (id) => document.getElementById(id);

export function el(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children.filter(Boolean));
  return element;
}

export function svg(tag, attributes = {}) {
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [attribute, value] of Object.entries(attributes)) element.setAttribute(attribute, value);
  return element;
}

// name shows text that someone else chose.
export const name = (text) => Object.assign(el('span', 'name', text), { title: text });

export const badge = (tone, text) => el('span', `badge ${tone}`, text);

export function button(label, title, onclick, className) {
  return Object.assign(el('button', className, label), { type: 'button', title, ariaLabel: title, onclick });
}

// show replaces only what differs, so that a refresh spares focus, selections and clicks.
export function show(parent, ...content) {
  const wanted = content.filter(Boolean).map((part) => (part instanceof Node ? part : new Text(part)));
  wanted.forEach((node, i) => {
    const old = parent.childNodes[i];
    if (!old) parent.append(node);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

// list keeps one child of parent for each item, in order, found again by its key.
export function list(parent, items, keyOf, create, update) {
  const keys = new Set(items.map(keyOf));
  const kept = new Map();
  for (const child of [...parent.children]) {
    if (keys.has(child.dataset.key)) kept.set(child.dataset.key, child);
    else child.remove();
  }
  items.forEach((item, i) => {
    const child = kept.get(keyOf(item)) ?? create(item);
    child.dataset.key = keyOf(item);
    if (parent.children[i] !== child) parent.insertBefore(child, parent.children[i] ?? null);
    update(child, item);
  });
}

// table returns a function that fills it. Each column has a title, a cell function
// and, if it aligns to the right, end.
export function table(container, { key, empty, columns }) {
  const body = el('tbody');
  const row = (tag) => el('tr', '', ...columns.map((column) => el(tag, column.end && 'end', tag === 'th' && column.title)));
  const whole = el('table', '', el('thead', '', row('th')), body);
  container.dataset.empty = empty;
  return (items) => {
    list(body, items, key, () => row('td'), (tr, item) => {
      columns.forEach((column, i) => show(tr.cells[i], ...[column.cell(item)].flat()));
    });
    if (items.length === 0) whole.remove();
    else if (!whole.isConnected) container.append(whole);
  };
}
