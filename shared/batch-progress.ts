/** How far a batch's runs have got. The engine keeps this; the batch queue keeps the items. */
export interface BatchProgress {
  id: string;
  revision: number;
  runCount: number;
  createdAt: number;
  /** Items that have a run. */
  created: number;
  /** Of those, the ones whose run has finished or belongs to an earlier trigger. */
  finished: number;
  /** Of those, the ones that did not succeed. */
  failed: number;
  /** When the last run finished, with no item still to come. */
  completedAt?: number;
}
