export const ISOLATIONS = ["process", "shared"] as const;

/** Whether a run has a process to itself, or shares one with the runner's other runs. */
export type Isolation = (typeof ISOLATIONS)[number];

export function checkIsolation(owner: string, isolation: Isolation | undefined): Isolation | undefined {
  if (isolation === undefined || ISOLATIONS.includes(isolation)) return isolation;
  throw new TypeError(`${owner}: isolation must be "process" or "shared"`);
}
