import { prepareCall } from './call.js';
import { badge, button, byId, el, name, show, table } from './dom.js';
import { age, count, plural, memberTone } from './format.js';

const mostRows = 500;
const sampleLife = 30_000;

const fillProcedures = table(byId('procedures'), {
  key: ({ realm, match, uri }) => JSON.stringify([realm, match, uri]),
  empty: 'No procedure to show.',
  columns: [
    { title: 'URI', cell: (p) => name(p.uri) },
    { title: 'Realm', cell: (p) => name(p.realm) },
    { title: 'Match', cell: (p) => p.match },
    { title: 'Invoke', cell: (p) => p.invoke },
    { title: 'Callees', end: true, cell: (p) => count(p.callees) },
    { title: '', end: true, cell: (p) => button('Call…', `Prepare a call of ${p.uri}`, () => prepareCall(p.realm, p.uri)) },
  ],
});

const measure = (field) => (realm) => (realm.responsive ? count(realm[field]) : '?');

const fillRealms = table(byId('realms'), {
  key: (realm) => realm.uri,
  empty: 'There is no realm.',
  columns: [
    { title: 'URI', cell: (realm) => name(realm.uri) },
    { title: 'Security', cell: (realm) => (realm.open ? badge('warn', 'off') : badge('good', 'on')) },
    { title: 'Sessions', end: true, cell: measure('sessions') },
    { title: 'Topics', end: true, cell: measure('subscriptions') },
  ],
});

const note = (text) => el('span', 'name dim', text);

const fillMembers = table(byId('members'), {
  key: (member) => member.name,
  empty: '',
  columns: [
    { title: 'Node', cell: (m) => [name(m.name), note(m.address)] },
    { title: 'State', cell: (m) => [badge(memberTone(m.state), m.state), m.self && badge('blue', 'this node'), m.since && note(`for ${age((Date.now() - Date.parse(m.since)) / 1000)}`)] },
    { title: 'Sessions', end: true, cell: (m) => count(m.sessions) },
  ],
});

let realms = [];

function showProcedures() {
  const wanted = byId('filter').value.trim().toLowerCase();
  const shown = realms
    .flatMap((realm) => realm.procedures.map((procedure) => ({ ...procedure, realm: realm.uri })))
    .filter((procedure) => procedure.uri.toLowerCase().includes(wanted))
    .slice(0, mostRows);
  fillProcedures(shown);
  const total = realms.reduce((sum, realm) => sum + realm.registrations, 0);
  const silent = realms.filter((realm) => !realm.responsive).length;
  show(byId('procedures-note'), `${shown.length < total ? `${count(shown.length)} of ` : ''}${count(total)} registered`, silent && `; no answer from ${plural(silent, 'realm')}`);
}

byId('filter').oninput = showProcedures;

// steady holds on to a large realm's procedures for a while, since each status brings
// a different sample of them.
function steady(realm, before) {
  const sampled = (r) => r?.procedures.length < r?.registrations;
  if (sampled(realm) && sampled(before) && Date.now() - before.at < sampleLife) return { ...realm, procedures: before.procedures, at: before.at };
  return { ...realm, at: Date.now() };
}

export function showTables(status) {
  const known = new Map(realms.map((realm) => [realm.uri, realm]));
  realms = status.realms.map((realm) => steady(realm, known.get(realm.uri)));
  showProcedures();
  fillRealms(realms.slice(0, mostRows));
  fillMembers(status.members);
  byId('cluster').hidden = status.members.length === 0;
  show(byId('members-note'), `${status.members.filter((member) => member.state === 'up').length} of ${status.members.length} up`);
}
