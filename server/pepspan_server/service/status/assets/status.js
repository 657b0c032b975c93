// Refresh the page in place. A reload would lose the focus, and end for good at a server's restart.

const refreshes = document.getElementById("refreshes");
const stale = document.getElementById("stale");
const PATIENCE_MS = 60_000;

/** Return what identifies a link, a disclosure or its summary in the next version of the page. */
const keyOf = (node) => node.dataset.key ?? node.getAttribute("href") ?? node.parentElement.dataset.key;

async function fetchMain() {
  // fetch refuses a relative address if the page was opened with a password in its own.
  const address = location.origin + location.pathname + location.search;
  const lost = () => {
    throw new Error("The server does not answer.");
  };
  const answer = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) }).catch(lost);
  const text = await answer.text().catch(lost);
  if (!answer.ok) throw new Error(`The server says: ${text.slice(0, 200)}`);
  // An answer that was cut off in its headers arrives as an empty page.
  return new DOMParser().parseFromString(text, "text/html").querySelector("main") ?? lost();
}

function replaceMain(fresh) {
  const old = document.querySelector("main");
  const opened = new Set([...old.querySelectorAll("details[open]")].map(keyOf));
  const focused = old.contains(document.activeElement) && keyOf(document.activeElement);
  for (const details of fresh.querySelectorAll("details")) details.open = opened.has(keyOf(details));
  const { scrollX, scrollY } = window;
  old.replaceWith(fresh);
  scrollTo(scrollX, scrollY);
  [...fresh.querySelectorAll("a, summary")].find((node) => keyOf(node) === focused)?.focus({ preventScroll: true });
}

let isBusy = false;

async function refresh() {
  if (isBusy || document.hidden || !refreshes.checked) return;
  isBusy = true;
  try {
    const fresh = await fetchMain();
    // Text that is selected is about to be copied.
    if (refreshes.checked && getSelection().isCollapsed) replaceMain(fresh);
    stale.textContent = "";
  } catch (error) {
    const message = `${error.message} This page is as of ${document.getElementById("as-of").textContent}.`;
    if (stale.textContent !== message) stale.textContent = message;
  } finally {
    isBusy = false;
  }
}

refreshes.parentElement.hidden = false;
refreshes.addEventListener("change", refresh);
document.addEventListener("visibilitychange", refresh);
setInterval(refresh, 1000 * document.body.dataset.refreshSeconds);
document.body.dataset.ready = "true";
