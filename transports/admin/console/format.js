const whole = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });
const brief = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 });
const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });

export const memberTone = (state) => ({ up: 'good', down: 'bad' })[state] ?? 'warn';

export const count = (n) => (n < 100_000 ? whole : compact).format(n);

export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? '' : 's'}`;

export function latency(seconds) {
  if (seconds < 0.0009995) return `${whole.format(seconds * 1e6)} µs`;
  return seconds < 0.9995 ? `${brief.format(seconds * 1e3)} ms` : `${brief.format(seconds)} s`;
}

export function bytes(n) {
  const power = n < 1 ? 0 : Math.min(3, Math.floor(Math.log2(n) / 10));
  return `${brief.format(n / 1024 ** power)} ${['B', 'KB', 'MB', 'GB'][power]}`;
}

export function age(seconds) {
  const s = Math.max(0, Math.floor(seconds));
  const [m, h, d] = [60, 3600, 86400].map((unit) => Math.floor(s / unit));
  if (d) return `${d}d ${h % 24}h`;
  if (h) return `${h}h ${m % 60}m`;
  return m ? `${m}m ${s % 60}s` : `${s}s`;
}

// json indents a JSON text without reading its numbers, which may be too large for JavaScript.
export function json(text) {
  let depth = 0;
  const newline = () => `\n${'  '.repeat(depth)}`;
  return text.trim().replace(/"[^"\\]*(?:\\.[^"\\]*)*"|\[\]|\{\}|[[\]{},:]/g, (token) => {
    if (token === '[' || token === '{') return depth++, token + newline();
    if (token === ']' || token === '}') return depth--, newline() + token;
    if (token === ',') return token + newline();
    if (token === ':') return ': ';
    return token.startsWith('"') ? JSON.stringify(JSON.parse(token)) : token;
  });
}
