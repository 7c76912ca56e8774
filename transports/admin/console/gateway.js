import { delayButton, failButton } from './chaos.js';
import { badge, byId, el, list, name, show } from './dom.js';
import { count } from './format.js';

const tones = { up: 'good', down: 'bad', unknown: 'dim' };

const figure = (value, label) => el('span', '', el('b', '', value), ` ${label}`);

function describe(fault) {
  const effects = [fault.delay && `delayed by ${fault.delay}`, fault.fail && 'made to fail', fault.status && `answered with ${fault.status}`];
  return `Chaos: ${fault.requests} requests are ${effects.filter(Boolean).join(' and ')}.`;
}

export function showGateway({ services, chaos }) {
  const faults = chaos?.faults ?? [];
  byId('clear-faults').hidden = faults.length === 0;
  const create = () => el('li', '', el('p'), el('p', 'figures'), el('p', 'trouble warn'));
  list(byId('services'), services, (service) => service.name, create, (item, service) => {
    const [heading, figures, trouble] = item.children;
    show(heading,
      name(service.name),
      badge(tones[service.health], service.health),
      service.circuit_open && badge('bad', 'circuit open'),
      service.credentials_pending && badge('warn', 'no secret yet'),
      service.token_cached && badge('dim', 'token cached'),
      chaos && el('span', 'controls', delayButton(service.name), failButton(service.name)));
    show(figures,
      figure(count(service.calls), 'calls'),
      figure(count(service.errors), 'errors'),
      figure(count(service.pending), 'pending'),
      figure(`${count(service.busy_connections)}/${count(service.connections)}`, 'connections busy'));
    show(trouble, [service.reason, ...faults.filter((fault) => fault.service === service.name).map(describe)].filter(Boolean).join(' · '));
  });
}
