// The token lasts as long as the tab, and travels only in a header.
const tokenKey = 'patchbay.token';

export const hasToken = () => sessionStorage.getItem(tokenKey) !== null;
export const setToken = (token) => sessionStorage.setItem(tokenKey, token);
export const forgetToken = () => sessionStorage.removeItem(tokenKey);

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

// A header holds bytes, so a token beyond ASCII is sent as its UTF-8.
const asBytes = (text) => String.fromCharCode(...new TextEncoder().encode(text));

// request posts body, a JSON text, if there is one. Paths are relative, so that a proxy
// may serve the console under a prefix.
export async function request(path, body, patience = 10_000) {
  const headers = { 'Content-Type': 'application/json' };
  if (hasToken()) headers.Authorization = `Bearer ${asBytes(sessionStorage.getItem(tokenKey))}`;
  const response = await fetch(path, { method: body ? 'POST' : 'GET', headers, body, signal: AbortSignal.timeout(patience) });
  if (response.ok) return response;
  const text = await response.text();
  const isJSON = response.headers.get('Content-Type') === 'application/json';
  throw new Refusal(response.status, isJSON ? JSON.parse(text).error : `${response.status}: ${text.slice(0, 200)}`);
}
