// Starts the machine's Chromium, headless, for scripts that test pages.

import { chromium } from "playwright-core";

// Pages can reach loopback and nothing else. Playwright gives each run an empty profile.
const flags = [
  "--disable-gpu",
  "--disable-quic",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--no-proxy-server",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
];

// Gives body a page and the list of its uncaught errors, and closes the browser afterwards.
// The options are those of Playwright's newContext, such as ignoreHTTPSErrors.
export async function withPage(options, body) {
  const browser = await chromium.launch({ executablePath: process.env.PATCHBAY_CHROMIUM, args: flags });
  try {
    const page = await (await browser.newContext(options)).newPage();
    const errors = [];
    page.on("pageerror", (error) => errors.push(error));
    return await body(page, errors);
  } finally {
    await browser.close();
  }
}
