import { request } from './api.js';
import { button, byId } from './dom.js';
import { report } from './incidents.js';

const control = (label, title, route, body) => button(label, title, () => inject(route, body), 'danger');

async function inject(route, body) {
  try {
    await request(`chaos/${route}`, JSON.stringify(body));
  } catch (error) {
    report('warn', `chaos/${route}`, error.message);
  }
}

export const crashButton = (actor) => control('Crash', `Crash ${actor}`, 'crash', { actor });
export const stallButton = (actor) => control('Stall', `Stall ${actor} for 5 s`, 'stall', { actor, duration: '5s' });
export const cutButton = (session) => control('Cut', `Cut the connection of session ${session}`, 'cut', { session });
export const delayButton = (service) => control('Delay', `Delay ${service} by 250 ms for 10 s`, 'fault', { service, delay: '250ms', duration: '10s' });
export const failButton = (service) => control('Fail', `Fail ${service} for 10 s`, 'fault', { service, fail: true, duration: '10s' });

byId('clear-faults').onclick = () => inject('clear', {});
