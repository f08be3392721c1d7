/** Anything that takes turns: a batch, an environment, or a queue's concurrency key. */
export interface Flow {
  /** Credit left from a turn that the budget cut short. Store it, with the ring's order, between calls. */
  deficit: number;
}

export interface DrrOptions {
  /** Credit that a flow gains at the start of its turn. One unit of work costs one. */
  quantum: number;
  maxDeficit: number;
  /** The most work to hand out in this call. */
  budget: number;
}

/**
 * Deficit round robin. `serve` is offered a flow and an allowance, and answers how much it used; using
 * less than the allowance means that the flow has no more to give for now.
 *
 * Returns the flows that may have more, in the order in which the next call should visit them.
 */
export function serveRoundRobin<F extends Flow>(
  flows: readonly F[],
  { quantum, maxDeficit, budget }: DrrOptions,
  serve: (flow: F, allowance: number) => number,
): F[] {
  const ring = [...flows];
  let next = 0;
  let remaining = budget;
  for (let flow = ring[next]; flow && remaining > 0; flow = ring[next]) {
    if (flow.deficit < 1) flow.deficit = Math.max(1, Math.min(quantum, maxDeficit));
    const allowance = Math.min(flow.deficit, remaining);
    const used = serve(flow, allowance);
    remaining -= used;
    const exhausted = used < allowance;
    // An idle flow keeps no credit, or it could save up and then crowd out the rest.
    flow.deficit = exhausted ? 0 : flow.deficit - used;
    if (flow.deficit > 0) break;
    next++;
    if (!exhausted) ring.push(flow);
  }
  return ring.slice(next);
}
