// Uses the console in Chromium as an operator would. The Go test starts the routers.

import assert from "node:assert/strict";
import { withPage } from "../../clients/testdata/browser.mjs";

const { chaotic, plain, token, markup, victim, members } = JSON.parse(process.argv[2]);

await withPage({ viewport: { width: 1440, height: 900 } }, async (page, errors) => {
  const [requests, violations] = [[], []];
  page.on("request", (request) => requests.push(request.url()));
  page.on("console", (message) => /Content Security Policy|Trusted/.test(message.text()) && violations.push(message.text()));
  page.setDefaultTimeout(60_000);
  const shows = (selector, hasText) => page.locator(selector, { hasText }).first().waitFor();
  const press = (name) => page.getByRole("button", { name, exact: true }).click();

  // Nothing shows without the right token, which outlasts a reload.
  await page.goto(chaotic);
  await page.getByLabel("admin_api.token").fill("wrong");
  await press("Unlock");
  await shows("#unlock-note", "refused");
  assert.equal(await page.locator("main").isVisible(), false);
  await page.getByLabel("admin_api.token").fill(token);
  await press("Unlock");
  await shows("#state", /^ready/);
  await page.reload();
  await shows("#state", /^ready/);

  await shows('[data-key="node"] [data-key="gateway/stock"] [data-key="gateway/stock/pool"]', "pool");
  await shows("#services .badge", /^up$/);
  assert.equal(await page.locator("#cluster").isVisible(), false);

  // Names that a client chose are text, wherever they appear.
  for (const panel of ["#tree", "#procedures", "#sessions", "#realms"]) await shows(`${panel} .name`, markup);
  await page.getByLabel("Filter").fill("<img");
  assert.equal(await page.locator("#procedures tbody tr").count(), 1);
  await press(`Prepare a call of ${markup}`);
  await page.getByLabel("Arguments").fill(`[18446744073709551615, ${JSON.stringify(markup)}]`);
  await press("Call");
  await shows("#verdict", "result in");
  assert.equal(await page.textContent("#answer"), `"args": [\n  18446744073709551615,\n  ${JSON.stringify(markup)}\n]`);
  await page.getByLabel("Keywords").fill("{oops");
  await press("Call");
  await shows("#answer", "The keywords are not JSON");
  await page.getByLabel("Keywords").fill("");
  await page.locator("[name=procedure]").fill("no.such.thing");
  await press("Call");
  await shows("#verdict", "wamp.error.no_such_procedure");

  // The Go test checks that each of these reached the router.
  await press("Crash realm/realm1");
  await press(`Crash realm/${markup}`);
  await press("Stall gateway/stock/secrets for 5 s");
  await press(`Cut the connection of session ${victim}`);
  await press("Fail stock for 10 s");
  await shows('[data-key="realm/realm1"] .restarts', "1");
  await shows("#incidents li", `realm/${markup}restarted: injected crash`);
  await press("Clear faults");
  await shows("[data-plot=calls] .reading span:first-child b", /[1-9]/);
  await shows("[data-plot=events] .reading span:first-child b", /[1-9]/);
  await shows("[data-plot=p50] .reading span:first-child b", /\d [µm]?s/);
  await page.locator('[data-plot=calls] .marks[d^="M"]').waitFor({ state: "attached" });
  assert.equal(await page.locator("main img").count(), 0);

  assert.deepEqual(violations, []);
  const parse = () => page.evaluate(() => (document.createElement("p").innerHTML = "<b>"));
  await assert.rejects(parse, /TrustedHTML/, "the policy must forbid markup even to the page's own scripts");

  // A link on another site opens the console, here of a router with no token and no chaos.
  await page.route(`${plain}/status`, async (route) => route.fulfill({ json: { ...(await (await route.fetch()).json()), members } }));
  await page.goto("about:blank");
  await page.setContent(`<a href="${plain}/">console</a>`);
  await page.click("a");
  await shows("#state", /^ready/);
  assert.equal(await page.locator("button.danger:visible").count(), 0);
  await shows("#members-note", "1 of 2 up");
  await shows('#members [data-key="a"]', /127\.0\.0\.1:1.*up.*this node.*for 2h.*7/);
  await shows('#members [data-key^="patchbay@"] .bad', "down");
  const isCut = (name) => name.scrollWidth > name.clientWidth;
  assert.equal(await page.locator('#members [data-key^="patchbay@"] .name').first().evaluate(isCut), false, "a node's name must show whole");
  assert.equal(await page.locator("#sessions tbody tr").count(), 50);
  await press("Next");
  await shows("#sessions-note", "53 open, page 2");
  assert.equal(await page.locator("#sessions tbody tr").count(), 3);

  await page.route(`${plain}/status`, (route) => route.abort());
  await shows("#state", "unreachable");
  await page.unrouteAll({ behavior: "wait" });
  await shows("#state", /^ready/);

  assert.deepEqual(errors, []);
  assert.deepEqual(requests.filter((url) => !url.startsWith(`${chaotic}/`) && !url.startsWith(`${plain}/`)), []);
});
