import { byId, el, name } from './dom.js';
import { memberTone, plural } from './format.js';

const mostIncidents = 100;
// alarming holds the causes for which a session's end is an incident.
const alarming = { crashed: 'crashed', slow_reader: 'closed for reading too slowly' };

export function report(tone, subject, text) {
  const feed = byId('incidents');
  const what = Object.assign(el('span', tone, text), { title: text });
  feed.prepend(el('li', '', el('time', 'dim', new Date().toLocaleTimeString('en-GB')), name(subject), what));
  feed.children[mostIncidents]?.remove();
}

// changed lists the named items whose field differs from before.
function changed(before, now, field) {
  const known = new Map(before.map((item) => [item.name, item[field]]));
  return now.filter((item) => known.has(item.name) && known.get(item.name) !== item[field]).map((item) => ({ ...item, was: known.get(item.name) }));
}

export function reportChanges(before, now, restarts) {
  for (const { path, times, last_failure: failure } of restarts) {
    report('bad', path, `restarted${times > 1 ? ` ${times} times` : ''}: ${failure}`);
  }
  for (const [cause, text] of Object.entries(alarming)) {
    const ended = (now.closures[cause] ?? 0) - (before.closures[cause] ?? 0);
    if (ended > 0) report('bad', plural(ended, 'session'), text);
  }
  for (const service of changed(before.services, now.services, 'health')) {
    if (service.health === 'down') report('bad', `gateway/${service.name}`, `down: ${service.reason}`);
    else if (service.was === 'down' && service.health === 'up') report('good', `gateway/${service.name}`, 'up again');
  }
  for (const member of changed(before.members, now.members, 'state')) {
    report(memberTone(member.state), member.name, member.state);
  }
}
