import { request } from './api.js';
import { byId, list, show } from './dom.js';
import { json, latency } from './format.js';

// The router gives a call 30 s.
const patience = 40_000;
const mostShown = 200_000;

const form = byId('call');
const fields = form.elements;
const submit = form.querySelector('button');

export function offerRealms(realms) {
  const busiestFirst = fields.realm.length === 0 && realms.toSorted((a, b) => b.registrations - a.registrations || b.open - a.open);
  list(fields.realm, realms, (realm) => realm.uri, (realm) => new Option(realm.uri, realm.uri), () => {});
  if (busiestFirst?.[0]) fields.realm.value = busiestFirst[0].uri;
}

export function prepareCall(realm, procedure) {
  fields.realm.value = realm;
  fields.procedure.value = procedure;
  fields.args.focus();
}

// typed returns a field's JSON as it was typed, so that large integers keep every digit.
function typed(field, label) {
  const text = field.value.trim() || 'null';
  try {
    JSON.parse(text);
  } catch (error) {
    throw new Error(`${label} are not JSON: ${error.message}`);
  }
  return text;
}

function body() {
  const texts = ['realm', 'username', 'password', 'ticket'].map((field) => `"${field}":${JSON.stringify(fields[field].value)}`);
  const procedure = JSON.stringify(fields.procedure.value.trim());
  return `{${texts},"procedure":${procedure},"args":${typed(fields.args, 'The arguments')},"kwargs":${typed(fields.kwargs, 'The keywords')}}`;
}

// payload picks args and kwargs out of an indented outcome.
function payload(indented) {
  const lines = indented.split('\n').slice(1, -1).map((line) => line.slice(2));
  return lines.filter((line) => !/^"(authid|authrole|error_uri|seconds)"/.test(line)).join('\n').replace(/,$/, '');
}

function conclude(tone, verdict, answer) {
  Object.assign(byId('verdict'), { className: `name ${tone}`, title: verdict, textContent: verdict });
  show(byId('answer'), answer.slice(0, mostShown), answer.length > mostShown && '\n… cut short; patchbay call prints it all');
  byId('answer').hidden = !answer;
}

form.onsubmit = async (event) => {
  event.preventDefault();
  submit.disabled = true;
  try {
    conclude('dim', 'calling…', '');
    const text = await (await request('call', body(), patience)).text();
    const { error_uri: failure, seconds, authrole } = JSON.parse(text);
    conclude(failure ? 'bad' : 'good', failure ?? `result in ${latency(seconds)}, as ${authrole}`, payload(json(text)));
  } catch (error) {
    conclude('bad', 'no result', error.message);
  } finally {
    submit.disabled = false;
  }
};
