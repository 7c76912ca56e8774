import { request } from './api.js';
import { crashButton, cutButton } from './chaos.js';
import { badge, byId, name, show, table } from './dom.js';
import { bytes, count } from './format.js';

const pageSize = 50;

// starts holds, for each page up to the one shown, the id after which it begins.
const starts = [0];
let lastId = 0;
let status;

const fill = table(byId('sessions'), {
  key: (session) => String(session.id),
  empty: 'No session is open.',
  columns: [
    { title: 'Session', cell: (s) => name(String(s.id)) },
    { title: 'Realm', cell: (s) => (s.realm ? name(s.realm) : badge('dim', 'joining')) },
    { title: 'Identity', cell: (s) => name([s.authid, s.authrole && `(${s.authrole})`].filter(Boolean).join(' ')) },
    { title: 'Transport', cell: (s) => Object.assign(badge(s.service ? 'violet' : 'blue', s.tls ? `${s.transport} + TLS` : s.transport), { title: s.protocol }) },
    { title: 'Peer', cell: (s) => name(s.peer) },
    { title: 'Queued', end: true, cell: (s) => bytes(s.queued_bytes) },
    { title: '', end: true, cell: (s) => status.chaos && [cutButton(s.id), crashButton(`session/${s.id}`)] },
  ],
});

export async function showSessions(latest) {
  status = latest;
  const start = starts.at(-1);
  const response = await request(`sessions?limit=${pageSize}&after=${start}`);
  const page = await response.json();
  if (start !== starts.at(-1)) return; // the page was turned meanwhile
  fill(page);
  lastId = page.at(-1)?.id;
  byId('previous-page').hidden = starts.length === 1;
  byId('next-page').hidden = !response.headers.has('Link');
  show(byId('sessions-note'), `${count(status.sessions)} open`, starts.length > 1 && `, page ${starts.length}`);
}

// A failure here is reported by the next refresh.
const turn = () => showSessions(status).catch(() => {});

byId('next-page').onclick = () => {
  if (lastId > starts.at(-1)) starts.push(lastId);
  turn();
};
byId('previous-page').onclick = () => {
  if (starts.length > 1) starts.pop();
  turn();
};
