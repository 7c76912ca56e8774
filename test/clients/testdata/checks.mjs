// Runs named checks and reports each as a line of JSON, which the Go tests turn into subtests.

import { inspect } from "node:util";

const patience = 30_000;

// What the Go test says about the router: addresses, realms and credentials.
export const settings = JSON.parse(process.argv[2]);

export async function check(name, body) {
  let timer;
  const expiry = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error(`no outcome within ${patience} ms`)), patience);
  });
  const failure = await Promise.race([body(), expiry]).then(() => "", describe);
  clearTimeout(timer);
  console.log("CHECK " + JSON.stringify({ name, failure }));
}

const describe = (error) => inspect(error, { maxStringLength: 200 });

// A queue whose reader waits for what has not yet arrived.
export function inbox() {
  const items = [], readers = [];
  return {
    put: (item) => void (readers.length ? readers.shift()(item) : items.push(item)),
    take: () => (items.length ? items.shift() : new Promise((resolve) => readers.push(resolve))),
  };
}
