import { byId, el, show, svg } from './dom.js';
import { count, latency } from './format.js';
import { span } from './history.js';

const [width, height, headroom] = [300, 100, 4];

// ceiling is the next round number at or above value.
function ceiling(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 3, 5, 10].find((step) => step * power >= value);
}

// runs splits samples wherever a series has no value.
function runs(samples, key) {
  const found = [[]];
  for (const sample of samples) {
    if (sample[key] === null) found.push([]);
    else found.at(-1).push(sample);
  }
  return found.filter((run) => run.length > 0);
}

function plot({ title, format, least, series }) {
  const [scale, reading] = [el('small'), el('p', 'reading')];
  const canvas = svg('svg', { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: 'none', role: 'img', 'aria-label': `${title}, over the last minute` });
  const panel = el('section', 'panel plot', el('h2', '', title, scale), reading, canvas);
  panel.dataset.plot = series[0].key;
  byId('plots').append(panel);
  let samples = [];
  let pointer = null;

  function draw() {
    const now = samples.at(-1)?.at;
    const top = ceiling(Math.max(least, ...samples.flatMap((sample) => series.map(({ key }) => sample[key]))));
    // A page that has just opened stretches what it has.
    const seconds = Math.min(span, Math.max(10, Math.floor(now - samples[0]?.at) || 0));
    const x = (sample) => width * (1 - (now - sample.at) / seconds);
    const y = (value) => height - 1 - ((height - 1 - headroom) * value) / top;
    const upright = (sample) => `M${x(sample)} 0V${height}`;
    const paths = [svg('path', { class: 'grid', d: `M0 ${y(top)}H${width}M0 ${y(top / 2)}H${width}` })];
    for (const { key, tone } of series.toReversed()) {
      if (key !== series[0].key && samples.every((sample) => !sample[key])) continue;
      for (const run of runs(samples, key)) {
        // The short stroke makes a lone sample visible.
        const line = `M${x(run[0]) - 2} ${y(run[0][key])}${run.map((sample) => `L${x(sample)} ${y(sample[key])}`).join('')}`;
        paths.push(svg('path', { class: `area ${tone}`, d: `${line}V${height}H${x(run[0]) - 2}Z` }), svg('path', { class: `line ${tone}`, d: line }));
      }
    }
    paths.push(svg('path', { class: 'marks', d: samples.filter((sample) => sample.restart).map(upright).join('') }));
    const pointed = pointer === null ? null : samples.find((sample) => x(sample) >= pointer);
    if (pointed) paths.push(svg('path', { class: 'cursor', d: upright(pointed) }));
    canvas.replaceChildren(...paths);

    const shown = pointed ?? samples.at(-1);
    show(scale, pointed ? `${Math.round(now - pointed.at)} s ago` : `0 – ${format(top)} · ${seconds} s`);
    show(reading, ...series.map(({ key, tone, label }) => el('span', '', el('b', shown?.[key] || key === series[0].key ? tone : 'dim', shown?.[key] == null ? '–' : format(shown[key])), label)));
  }

  canvas.onpointermove = (event) => {
    const box = canvas.getBoundingClientRect();
    pointer = (width * (event.clientX - box.left)) / box.width;
    draw();
  };
  canvas.onpointerleave = () => {
    pointer = null;
    draw();
  };
  return (latest) => {
    samples = latest;
    draw();
  };
}

const plots = [
  { title: 'Calls', format: count, least: 10, series: [{ key: 'calls', tone: 'good', label: '/s' }, { key: 'failed', tone: 'bad', label: 'failed' }] },
  { title: 'Call latency', format: latency, least: 0.001, series: [{ key: 'p50', tone: 'warn', label: 'median' }, { key: 'p99', tone: 'dim', label: 'p99' }] },
  { title: 'Events', format: count, least: 10, series: [{ key: 'events', tone: 'blue', label: '/s' }, { key: 'publications', tone: 'dim', label: 'published' }] },
  { title: 'Sessions', format: count, least: 10, series: [{ key: 'sessions', tone: 'violet', label: 'open' }, { key: 'inFlight', tone: 'dim', label: 'calls in flight' }] },
].map(plot);

export const showPlots = (samples) => plots.forEach((update) => update(samples));
