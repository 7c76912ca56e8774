import { Refusal, forgetToken, hasToken, request, setToken } from './api.js';
import { offerRealms } from './call.js';
import { byId, el, show } from './dom.js';
import { age, bytes, count } from './format.js';
import { showGateway } from './gateway.js';
import { restarted, sample, span } from './history.js';
import { report, reportChanges } from './incidents.js';
import { showPlots } from './plots.js';
import { showSessions } from './sessions.js';
import { showTables } from './tables.js';
import { showTree } from './tree.js';

const period = 1000;
const main = document.querySelector('main');

let previous = null;
let samples = [];

function setState(tone, state, problem = '') {
  byId('state').className = `badge ${tone}`;
  show(byId('state'), state);
  show(byId('problem'), problem);
  byId('problem').hidden = !problem;
  main.classList.toggle('stale', Boolean(problem));
}

function showMasthead(status) {
  document.title = `${status.node} · Patchbay`;
  show(byId('node'), status.node);
  byId('chaos').hidden = !status.chaos;
  const vitals = { up: age(status.uptime_seconds), heap: bytes(status.heap_bytes), goroutines: count(status.goroutines), version: status.version };
  show(byId('vitals'), ...Object.entries(vitals).map(([term, value]) => el('div', '', el('dt', '', term), el('dd', '', value))));
}

// compare notes what has happened since the last status, and returns the restarts.
function compare(status) {
  const before = previous;
  previous = status;
  if (!before) return [];
  if (status.started !== before.started) {
    samples = [];
    report('warn', status.node, 'the router was started again');
    return [];
  }
  const restarts = restarted(before, status);
  samples = [...samples, sample(before, status)].filter(({ at }) => at > status.uptime_seconds - span - 2);
  reportChanges(before, status, restarts);
  return restarts;
}

async function refresh() {
  const status = await (await request('status')).json();
  main.hidden = false;
  const restarts = compare(status);
  showMasthead(status);
  showPlots(samples);
  showTree(status, restarts);
  showGateway(status);
  showTables(status);
  offerRealms(status.realms);
  await showSessions(status);
  setState(status.ready ? 'good' : 'warn', status.ready ? 'ready' : 'not ready');
}

function askForToken() {
  const form = byId('unlock');
  setState('warn', 'locked');
  show(byId('unlock-note'), hasToken() ? 'The router refused that token.' : 'It is kept until this tab closes.');
  forgetToken();
  [main.hidden, form.hidden] = [true, false];
  form.elements.token.focus();
  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      setToken(form.elements.token.value);
      form.reset();
      form.hidden = true;
      resolve();
    };
  });
}

for (;;) {
  const pause = new Promise((resolve) => setTimeout(resolve, period));
  try {
    if (!document.hidden) await refresh();
  } catch (error) {
    if (error.status === 401) {
      await askForToken();
      continue;
    }
    if (error instanceof Refusal) setState('bad', 'refused', error.message);
    else setState('bad', 'unreachable', `The router does not answer (${error.message}). Trying again every second.`);
  }
  await pause;
}
