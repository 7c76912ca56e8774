// Turns the router's counters into the rates and quantiles of the last minute.

export const span = 60;

// quantile estimates from buckets whose bounds double.
function quantile(q, buckets, bounds) {
  let rank = q * buckets.reduce((a, b) => a + b, 0);
  if (rank === 0) return null;
  for (const [i, bound] of bounds.entries()) {
    if (rank <= buckets[i]) return (bound / 2) * 2 ** (rank / buckets[i]);
    rank -= buckets[i];
  }
  return bounds.at(-1);
}

// restarted lists the actors that restarted between two statuses, with how often.
export function restarted(before, now) {
  const known = new Map(before.actors.map((actor) => [actor.path, actor.restarts]));
  return now.actors
    .map((actor) => ({ ...actor, times: actor.restarts - (known.get(actor.path) ?? actor.restarts) }))
    .filter((actor) => actor.times > 0);
}

export function sample(before, now) {
  const rate = (counter) => (now[counter] - before[counter]) / (now.uptime_seconds - before.uptime_seconds);
  const buckets = now.latency.map((ended, i) => ended - before.latency[i]);
  return {
    at: now.uptime_seconds,
    calls: rate('calls'),
    failed: rate('failed_calls'),
    events: rate('events'),
    publications: rate('publications'),
    p50: quantile(0.5, buckets, now.latency_bounds_seconds),
    p99: quantile(0.99, buckets, now.latency_bounds_seconds),
    sessions: now.sessions,
    inFlight: now.calls_in_flight,
    restart: restarted(before, now).length > 0,
  };
}
