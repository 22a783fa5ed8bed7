// Numbers and times as text, and the only two ways in which anything enters the page. Neither parses markup.

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.filter(Boolean));
  return made;
}

function draw(parent, tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return parent.appendChild(made);
}

function number(value) {
  if (value === null) return "unbounded";
  const digits = Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 };
  return value.toLocaleString("en-US", digits);
}

const compact = (value) => value.toLocaleString("en-US", { notation: "compact", maximumSignificantDigits: 5 });
const percent = (share) => `${Number((100 * share).toPrecision(3))}%`;
const plural = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const byteUnit = (count) => Math.min(Math.floor(Math.log2(Math.max(count, 1)) / 10), 4);

function bytes(count) {
  const unit = byteUnit(count);
  return `${Number((count / 1024 ** unit).toFixed(1))} ${["B", "KiB", "MiB", "GiB", "TiB"][unit]}`;
}

function duration(seconds) {
  const units = [[86400, "d"], [3600, "h"], [60, "min"]];
  const [size, name] = units.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${name}`;
}

const stamp = (seconds) => new Date(1000 * seconds).toISOString().slice(0, 19).replace("T", " ");

function timeLabel(seconds, step) {
  const whole = stamp(seconds);
  if (step >= 365 * 86400) return whole.slice(0, 4);
  if (step >= 30 * 86400) return whole.slice(0, 7);
  if (seconds % 86400) return whole.slice(11, step < 60 ? 19 : 16);
  return new Date(1000 * seconds).toLocaleDateString("en-US", { month: "short", day: "numeric", timeZone: "UTC" });
}
