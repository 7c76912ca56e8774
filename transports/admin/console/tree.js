import { crashButton, stallButton } from './chaos.js';
import { badge, byId, el, list, name, show, svg } from './dom.js';
import { count, plural } from './format.js';

const mostActors = 300;
// glow is how long, in seconds, an actor stays lit after a restart.
const glow = 4;

const board = document.querySelector('.board');
const [cables, roots] = board.children;
const restartedAt = new Map();

// Below the root only a gateway service supervises; other slashes are part of a name.
const parentOf = (path, actors) => actors.get(path.match(/^(gateway\/[^/]+)\//)?.[1]) ?? actors.get('node');

function arrange(status) {
  // Clients can make realms without number; the rest of the tree comes first.
  const isQuietRealm = (actor) => actor.path.startsWith('realm/') && actor.restarts === 0;
  const chosen = new Set(status.actors.toSorted((a, b) => isQuietRealm(a) - isQuietRealm(b)).slice(0, mostActors));
  const actors = new Map(status.actors.filter((actor) => chosen.has(actor)).map((actor) => [actor.path, { ...actor, label: actor.path, children: [] }]));
  for (const actor of actors.values()) {
    if (actor.path === 'node') continue;
    const parent = parentOf(actor.path, actors);
    parent.children.push(actor);
    if (parent.path !== 'node') actor.label = actor.path.slice(parent.path.length + 1);
  }
  return actors.get('node');
}

function detail({ path }, status) {
  if (path === 'sessions') return plural(status.sessions, 'session');
  const realm = status.realms.find(({ uri }) => path === `realm/${uri}`);
  if (realm) return realm.responsive ? `${plural(realm.sessions, 'session')}, ${plural(realm.registrations, 'procedure')}` : 'not answering';
  const service = status.services.find((candidate) => path === `gateway/${candidate.name}`);
  return service && plural(service.calls, 'call');
}

function showBranch(parent, actors, status) {
  list(parent, actors, (actor) => actor.path, () => el('li', '', el('div'), el('ul')), (item, actor) => {
    const [card, children] = item.children;
    const stalled = status.chaos?.stalls.some((stall) => stall.actor === actor.path);
    const lit = status.uptime_seconds - restartedAt.get(actor.path) < glow;
    const family = { gateway: 'violet', service: 'violet', realm: 'good' }[actor.path.split('/')[0]] ?? 'blue';
    const text = stalled ? 'stalled' : detail(actor, status);
    const breakable = status.chaos && actor.path !== 'node';
    card.dataset.tone = (lit && 'bad') || (stalled && 'warn') || family;
    card.className = `actor ${card.dataset.tone}`;
    show(card,
      el('div', 'about', name(actor.label), text && el('span', 'detail', text)),
      actor.mailbox > 0 && Object.assign(badge('warn', `${count(actor.mailbox)} waiting`), { title: 'Messages in its mailbox' }),
      actor.restarts > 0 && Object.assign(badge('bad restarts', `↻ ${count(actor.restarts)}`), { title: `${plural(actor.restarts, 'restart')}; the last failure: ${actor.last_failure}` }),
      breakable && stallButton(actor.path),
      breakable && crashButton(actor.path));
    showBranch(children, actor.children, status);
  });
}

function drawCables() {
  const origin = board.getBoundingClientRect();
  const jack = (card, side) => {
    const box = card.getBoundingClientRect();
    return [box[side] - origin.left, box.top + box.height / 2 - origin.top];
  };
  cables.replaceChildren(...[...roots.querySelectorAll('li li > .actor')].map((card) => {
    const [fromX, fromY] = jack(card.closest('ul').previousElementSibling, 'right');
    const [toX, toY] = jack(card, 'left');
    const bend = (fromX + toX) / 2;
    return svg('path', { class: card.dataset.tone, d: `M${fromX} ${fromY}C${bend} ${fromY} ${bend} ${toY} ${toX} ${toY}` });
  }));
}

new ResizeObserver(drawCables).observe(board);

export function showTree(status, restarts) {
  for (const [path, at] of restartedAt) {
    if (Math.abs(status.uptime_seconds - at) > glow) restartedAt.delete(path);
  }
  for (const { path } of restarts) restartedAt.set(path, status.uptime_seconds);
  showBranch(roots, [arrange(status)], status);
  drawCables();
  const total = status.actors.reduce((sum, actor) => sum + actor.restarts, 0);
  const cut = status.actors.length > mostActors ? `; ${mostActors} are drawn` : '';
  show(byId('tree-note'), `${plural(status.actors.length, 'actor')}, ${plural(total, 'restart')}${cut}`);
}
