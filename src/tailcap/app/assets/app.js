// Turns clicks, forms and files into steps for the server (see actions.py). The page is drawn by the server alone.
// This tab keeps only what is its own: the typing, the open folds, the keyboard's place, and the browser's history.
(() => {
  const one = (selector) => document.querySelector(selector);
  const all = (selector) => [...document.querySelectorAll(selector)];
  const typed = new Map(); // by form: the text of each field that differs from what the server drew
  const unfolded = new Set();
  const restored = new WeakSet();
  let number = 0;
  let waiting = null; // the steps whose answer is awaited
  let queue = [];
  let begun = false;
  let place = null;
  let finished = null;
  let side = null;

  const busy = (on) => one("#app").setAttribute("aria-busy", on);
  const tab = () => one("[data-tab]").dataset.tab;
  const fields = (form) => Object.fromEntries([...(form?.elements ?? [])].filter((e) => e.name).map((e) => [e.name, e.value]));
  const mainButton = (form) => form.querySelector("[type=submit]");
  const formKey = (form) => form && `${mainButton(form)?.dataset.action} ${mainButton(form)?.dataset.value} ${form.elements[0].name}`;
  const step = (button) => ({ action: button.dataset.action, value: button.dataset.value, fields: fields(button.form) });
  const formStep = (button) => ({ ...step(button), form: button.form.dataset.habit === "asks" ? null : formKey(button.form) });
  const saving = () => all("form:is([data-habit=saves], [data-habit=adds])").filter((form) => typed.has(formKey(form)));

  // One request at a time: Dash would drop the answer to the earlier of two. Steps are put together when it is their turn.
  function transmit(steps) {
    if (waiting) return void queue.push(steps);
    waiting = steps();
    busy(true);
    dash_clientside.set_props("steps", { data: { number: ++number, steps: waiting } });
  }

  // What was typed into a form of settings goes first, and only that: another tab may have changed the other fields.
  function send(last) {
    const saves = () =>
      saving().map((form) => {
        const save = formStep(mainButton(form));
        return form.dataset.habit === "saves" ? { ...save, fields: { ...typed.get(save.form) } } : save;
      });
    place = whereFocus();
    side = last?.files ? null : { top: one(".side")?.scrollTop, problems: sideProblems() };
    if (last?.action === "undo") saving().forEach((form) => typed.delete(formKey(form)));
    transmit(() => {
      if (["undo", "refuse", "cancel"].includes(last?.action)) return [last];
      return last ? [...saves().filter(({ form }) => form !== last.form), last] : saves();
    });
  }

  function submit(button) {
    send(button.form.dataset.habit === "saves" && button === mainButton(button.form) ? null : formStep(button));
  }

  function answered({ taken }) {
    for (const { form, fields } of waiting.slice(0, Number(taken))) {
      const left = Object.entries(typed.get(form) ?? {}).filter(([name, text]) => fields[name] !== text);
      left.length ? typed.set(form, Object.fromEntries(left)) : typed.delete(form);
    }
    const { screen, page } = JSON.parse(tab());
    const wentBack = waiting.at(-1)?.action === "go_back" && Number(taken) === waiting.length;
    if (tab() !== history.state) history[wentBack ? "replaceState" : "pushState"](tab(), "", `#${screen}${page && "/"}${page}`);
    if (!waiting.length) requestAnimationFrame(() => one("#outcome .lead")?.scrollIntoView({ block: "nearest" })); // a job has ended
    waiting = null;
    busy(false);
    requestAnimationFrame(restoreSide);
    if (queue.length) transmit(queue.shift());
  }

  // React notices a value only if it is set as a user's typing would set it.
  function type(element, text) {
    Object.getOwnPropertyDescriptor(Object.getPrototypeOf(element), "value").set.call(element, text);
    element.dispatchEvent(new Event("input", { bubbles: true }));
  }

  function restoreTyping() {
    for (const element of all("form [name], summary").filter((each) => !restored.has(each))) {
      restored.add(element);
      const text = typed.get(formKey(element.form))?.[element.name];
      if (text !== undefined) type(element, text);
      if (element.tagName === "SUMMARY" && unfolded.has(element.textContent)) element.parentElement.open = true;
    }
  }

  async function complete(input) {
    const query = new URLSearchParams({ column: input.name, typed: input.value });
    const names = await fetch(`${one("#app").dataset.names}?${query}`).then((answer) => answer.json(), () => []);
    if (input.value === query.get("typed")) input.list?.replaceChildren(...names.map((name) => new Option("", name)));
  }

  // The column beside the sheet is drawn anew. It keeps its place, unless there is a new problem at its top.
  const sideProblems = () => document.querySelectorAll(".side .problem").length;
  function restoreSide() {
    if (side?.top && sideProblems() <= side.problems) one(".side")?.scrollTo(0, side.top);
    side = null;
  }

  function whereFocus() {
    const element = document.activeElement;
    if (element.closest(".ag-root-wrapper")) return ".ag-cell";
    if (element.name) return `[name="${CSS.escape(element.name)}"]`;
    const { action, value } = element.dataset;
    return action ? `[data-action="${action}"][data-value="${CSS.escape(value)}"]` : null;
  }

  function restoreFocus() {
    if (!place || waiting) return;
    const lost = document.activeElement === document.body;
    const same = one(`${place}:not(:disabled)`);
    if (place === ".ag-cell" && lost && !same?.textContent && one(".grid")) return; // its rows are yet to come
    if (lost) (same?.checkVisibility() ? same : one("main .message button") || one("main")).focus({ preventScroll: true });
    place = null;
  }

  new MutationObserver(() => {
    const marks = one("[data-answered]")?.dataset;
    if (marks && !begun) {
      begun = true;
      if (history.state) send({ action: "go_back", value: history.state }); // the page was loaded again
      else history.replaceState(tab(), "");
    }
    if (waiting && marks?.answered === String(number)) answered(marks);
    if (!waiting) restoreTyping();
    const mark = one("[data-finished]")?.dataset.finished;
    if (mark && mark !== finished && !waiting && !one("#job").hidden) {
      finished = mark;
      transmit(() => []);
    }
    setTimeout(restoreFocus, 50);
  }).observe(document.documentElement, { subtree: true, childList: true, attributeFilter: ["data-answered", "data-finished"] });

  // While an answer is awaited, find out whether there still is a server to give it.
  setInterval(() => {
    if (!waiting && one("#job")?.hidden !== false) return;
    fetch(one("#app").dataset.uploadTo, { method: "OPTIONS" })
      .then(({ ok }) => ok, () => false)
      .then((alive) => (one("#ended").hidden = alive));
  }, 3000);

  // `then` takes the names under which the server keeps the files.
  async function upload(files, then, intoField = false) {
    const { uploadTo, largest } = one("#app").dataset;
    const refuse = (file, reason) => send({ action: "refuse", value: JSON.stringify([file.name, reason]) });
    const names = [];
    busy(true);
    for (const file of files) {
      if (file.size > Number(largest)) return refuse(file, "");
      try {
        const address = `${uploadTo}?name=${encodeURIComponent(file.name)}${intoField ? "&field" : ""}`;
        const answer = await (await fetch(address, { method: "PUT", body: file })).json();
        if (answer.problem) return refuse(file, answer.problem);
        names.push(answer.name);
      } catch {
        return refuse(file, `${file.name} could not be uploaded. It may be a folder, or open in another program.`);
      }
    }
    then(names);
  }

  function uploadFor(button, files) {
    const { form, dataset } = button;
    if (!dataset.field) return upload(files, (names) => send({ ...step(button), files: names }));
    const fill = (names) => {
      type(form.elements[dataset.field], names.join("; "));
      if (["adds", "asks"].includes(form.dataset.habit)) transmit(() => []);
      else submit(mainButton(form));
    };
    upload(dataset.upload === "several" ? files : files.slice(0, 1), fill, true);
  }

  function choose(button) {
    const input = Object.assign(document.createElement("input"), { type: "file" });
    input.multiple = button.dataset.upload === "several";
    input.onchange = () => input.files.length && uploadFor(button, [...input.files]);
    input.click();
  }

  // "Change" puts an entry into the form below it.
  function edit(button) {
    const form = button.closest(".entries").querySelector("form");
    const texts = JSON.parse(button.dataset.fills);
    for (const element of form.querySelectorAll("[name]")) type(element, texts[element.name] ?? "");
    form.elements[0].focus();
  }

  function openRow(event) {
    const grid = event.target.closest("[data-opens]");
    const row = event.target.closest(".ag-row[row-id]");
    if (!grid || !row || waiting) return;
    send({ action: grid.dataset.opens, value: JSON.stringify([Number(grid.dataset.level), row.getAttribute("row-id")]) });
  }

  // Left to itself, Tab would visit every cell of a grid. The arrow keys do that.
  function leaveGrid(event) {
    const grid = event.target.closest(".grid");
    if (!grid) return;
    const direction = event.shiftKey ? Node.DOCUMENT_POSITION_PRECEDING : Node.DOCUMENT_POSITION_FOLLOWING;
    const stops = [...document.querySelectorAll("a, button:enabled, input, select, textarea, summary")].filter(
      (each) => each.checkVisibility() && !grid.contains(each),
    );
    const beyond = stops.filter((each) => grid.compareDocumentPosition(each) & direction);
    event.preventDefault();
    event.stopPropagation();
    (beyond.at(event.shiftKey ? -1 : 0) ?? stops[0]).focus();
  }

  document.addEventListener("click", (event) => {
    const summary = event.target.closest("summary");
    if (summary) unfolded[summary.parentElement.open ? "delete" : "add"](summary.textContent);
    const button = event.target.closest("button[type=button]:is([data-action], [data-field], [data-fills])");
    if (!button) return openRow(event);
    if (button.dataset.upload) choose(button);
    else if (button.dataset.fills) edit(button);
    else if (event.detail < 2) send(step(button)); // the second click of a double one may land on another button
  });
  document.addEventListener("keydown", (event) => ({ Enter: openRow, Tab: leaveGrid })[event.key]?.(event), true);
  document.addEventListener("submit", (event) => {
    event.preventDefault();
    submit(event.submitter ?? mainButton(event.target));
  });
  document.addEventListener("input", ({ target }) => {
    if (!target.form) return;
    if (target.dataset.sends) return send({ action: target.dataset.sends, fields: fields(target.form) });
    typed.set(formKey(target.form), { ...typed.get(formKey(target.form)), [target.name]: target.value });
    if (target.list && target.closest(".completes")) complete(target);
  });
  addEventListener("popstate", ({ state }) => state && send({ action: "go_back", value: state }));
  addEventListener("message", ({ source, data }) => {
    if (!source || source !== one("iframe")?.contentWindow) return;
    const copy = one(".printed").shadowRoot ?? one(".printed").attachShadow({ mode: "open" });
    const body = Object.assign(document.createElement("body"), { innerHTML: data.main });
    copy.replaceChildren(Object.assign(document.createElement("style"), { textContent: data.style }), body);
  });
  document.addEventListener("dragover", (event) => event.preventDefault());
  document.addEventListener("drop", (event) => {
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    const files = [...event.dataTransfer.files];
    const button =
      event.target.closest(".field")?.querySelector("[data-field]") ?? one("[data-action=open_earlier], [data-action=try_deal][data-upload]");
    if (button) uploadFor(button, files);
    else upload(files, (names) => send({ action: "open_files", files: names }));
  });
})();
