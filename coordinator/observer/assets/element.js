// Text reaches a page only through here or `textContent`, so a name can never become markup.

const byId = (id) => document.getElementById(id);

// A child that is null or false is left out.
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.filter((child) => child != null && child !== false));
  return made;
}
