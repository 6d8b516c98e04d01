// Appended to the sample's report.html. It uses the page as a reader would, and leaves its findings
// in the title.
const failures = [];
const expect = (what, actual, wanted) => {
  if (String(actual) !== String(wanted)) failures.push(`${what}: ${actual}, not ${wanted}`);
};
const all = (selector, root = document) => Array.from(root.querySelectorAll(selector));

try {
  const [left, right] = all(".pane");
  const form = document.querySelector(".viewer form");
  const frame = (pane, name) =>
    all(".frame", pane).find((each) => each.querySelector("text").textContent === name);
  const percentWide = (pane, name) =>
    Math.round((100 * frame(pane, name).querySelector("rect").getBoundingClientRect().width) /
               pane.clientWidth);
  const click = (element) => element.dispatchEvent(new MouseEvent("click", { bubbles: true }));
  const enter = (control, value) => {
    control.value = value;
    control.dispatchEvent(new Event("input", { bubbles: true }));
  };
  const tint = (pane, name) => {
    const { fill } = getComputedStyle(frame(pane, name).querySelector("rect"));
    const [red, , blue] = fill.match(/[\d.]+/g).map(Number);
    return red > blue + 20 ? "red" : blue > red + 20 ? "blue" : "grey";
  };

  const hostile = `</title></svg></template><\/script><img src=x onerror="alert(1)">]]>&'{0}`;
  expect("the process's name", Boolean(frame(left, hostile)), true);
  expect("injected elements", all("img").length, 0);
  expect("fetched files", performance.getEntriesByType("resource").length, 0);
  expect("the first section", document.querySelector("h2").textContent, "The answer");
  const hidden = all(".chart").filter((chart) => !chart.querySelector(".machine").getBBox().width);
  expect("charts that hide their mode", hidden.length, 0);
  expect("side by side", left.getBoundingClientRect().right <= right.getBoundingClientRect().left, true);
  expect("the first pair", all("select").map((each) => each.value), "call,binder,shm");

  expect("a frame's width", percentWide(left, "copy"), 20);
  click(frame(left, "send"));
  expect("zoomed", ["all", "send", "copy", "wait"].map((n) => percentWide(left, n)), "100,100,50,0");
  click(frame(left, "all"));
  expect("zoomed out", ["send", "copy", "wait"].map((n) => percentWide(left, n)), "40,20,60");

  enter(form.pattern, "^(send|copy)$");
  expect("matches", all(".match text", left).map((each) => each.textContent), "send,copy");
  expect("nested matches", all("output").map((each) => each.value), "40.0% match,90.0% match");
  enter(form.pattern, "alert(1");
  expect("a search that is no expression", all("output")[0].value, "100.0% match");
  enter(form.pattern, "");
  expect("matches of nothing", all(".match").length, 0);

  form.differential.click();
  expect("left", ["wait", "send", "copy"].map((n) => tint(left, n)), "red,blue,grey");
  expect("right", ["wait", "send", "copy"].map((n) => tint(right, n)), "blue,red,grey");
  enter(right.querySelector("select"), "socket");
  expect("against another", ["wait", "send"].map((n) => tint(left, n)), "blue,red");

  form.kind[1].click();
  expect("off-CPU", frame(left, "sleep").textContent.includes("1,500 µs"), true);
  const shown = frame(left, "trihop::os::Event::wait").querySelector("text").getNumberOfChars();
  expect("a shortened name", shown, "Event::wait".length);
  expect("an empty profile", right.textContent.includes("No stacks"), true);

  form.kind[0].click();
  enter(right.querySelector("select"), "shm");
  enter(form.workload, "phone");
  expect("another workload", Boolean(frame(left, "nap")), true);
  expect("a transport that it lacks", Boolean(frame(right, "poll")), true);
} catch (error) {
  failures.push(error.stack);
}
document.title = failures.length > 0 ? failures.join("; ") : "passed";
