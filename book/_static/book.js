// Put a cue above whatever is too wide for its column, so that nothing looks complete when it is not.
function markScrolling() {
  for (const box of document.querySelectorAll("article :is(.pst-scrollable-table-container, div.math, div.math > mjx-container, pre)")) {
    const cue = box.previousElementSibling?.matches(".scroll-cue") && box.previousElementSibling;
    const hidden = box.scrollWidth > box.clientWidth + 2;
    if (hidden && !cue) {
      box.before(Object.assign(document.createElement("p"), { className: "scroll-cue", textContent: "Scroll for more →" }));
    } else if (cue && !hidden) {
      cue.remove();
    }
    if (box.matches(".pst-scrollable-table-container")) pinLabels(box);
  }
}

// A table that scrolls sideways keeps its first column in view, if that leaves room for each other one.
// It then stops only at the edge of a column, so that the start of a number is never hidden.
function pinLabels(box) {
  const table = box.querySelector("table");
  const [first, ...others] = [...(table?.rows[0]?.cells ?? [])].map((cell) => cell.offsetWidth);
  const room = box.clientWidth - first;
  const pinned = table?.offsetWidth > box.clientWidth + 2 && others.every((width) => width <= room);
  box.classList.toggle("pinned", pinned);
  box.style.setProperty("--labels", `${first}px`);
  box.style.setProperty("--spare", `${room - others.at(-1)}px`);
}
addEventListener("load", () => {
  markScrolling();
  // Watch the column, not the window: the sidebars slide. A cue resizes it, so act in the next frame.
  const watcher = new ResizeObserver(() => requestAnimationFrame(markScrolling));
  document.querySelectorAll("article.bd-article").forEach((column) => watcher.observe(column));
  Promise.all([window.MathJax?.startup?.promise, document.fonts.ready]).then(markScrolling);
});
addEventListener("toggle", markScrolling, true);

addEventListener("DOMContentLoaded", () => {
  const WORDS = 5;
  for (const cell of document.querySelectorAll("article td")) {
    cell.classList.toggle("wordy", cell.textContent.match(/[a-z]{2,}/gi)?.length >= WORDS);
  }
});

// A printed page shows what is folded away on the screen.
let unfolded = [];
addEventListener("beforeprint", () => {
  unfolded = [...document.querySelectorAll("article details:not([open])")];
  unfolded.forEach((fold) => (fold.open = true));
});
addEventListener("afterprint", () => unfolded.forEach((fold) => (fold.open = false)));

// From 960 px on the sidebar stays beside the text, but below 992 px the theme's button would still
// open a second copy of it. In between, let the button hide the sidebar, as it does on wider screens.
addEventListener("click", (event) => {
  if (event.target.closest?.(".primary-toggle") && matchMedia("(960px <= width < 992px)").matches) {
    event.stopPropagation();
    document.querySelector("#pst-primary-sidebar").classList.toggle("pst-sidebar-hidden");
  }
}, true);

// A click on a plot, or Enter, opens it with its key. Another click, the button or Escape closes it.
addEventListener("DOMContentLoaded", () => {
  const dialog = Object.assign(document.createElement("dialog"), { className: "enlarged" });
  dialog.addEventListener("click", () => dialog.close());
  // The theme takes Escape for itself, so the dialog would not close by default.
  dialog.addEventListener("keydown", (event) => event.key === "Escape" && dialog.close());
  document.body.append(dialog);
  for (const plot of document.querySelectorAll("figure.panels img.plot, div.cell_output a.image-reference > img")) {
    const enlarge = (event) => {
      event?.preventDefault(); // a notebook's own plot is a link to its file
      const close = Object.assign(document.createElement("button"), { textContent: "Close" });
      const shown = [plot.closest("figure")?.querySelector("img.key"), plot].filter(Boolean);
      const copies = shown.map(({ src, alt, className }) => Object.assign(new Image(), { src, alt, className }));
      dialog.replaceChildren(close, ...copies);
      dialog.showModal();
      dialog.scrollTo(0, 0);
    };
    Object.assign(plot, { tabIndex: 0, title: "Open at full size" });
    plot.addEventListener("click", enlarge);
    plot.addEventListener("keydown", (event) => {
      if (event.key !== "Enter") return;
      event.preventDefault(); // or the same key would go on to press the new Close button
      enlarge();
    });
  }
});


// A search puts first the page whose title starts with its words, or the glossary's entry, also in the plural.
addEventListener("DOMContentLoaded", () => {
  if (typeof Search === "undefined") return;
  const search = Search.query;
  Search.query = (words) => {
    const typed = words.trim().toLowerCase(), singular = typed.replace(/s$/, "");
    const isTerm = singular in Search._index.indexentries;
    Scorer.score = ([, title, , , score]) => score + 1000 * (!isTerm && title.toLowerCase().startsWith(typed));
    search(isTerm ? singular : words);
  };
}, true); // in the capturing phase, and so before the search starts
