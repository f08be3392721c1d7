import { AsyncLocalStorage } from "node:async_hooks";
import { sharedByCopies } from "../../../sdk/core/copies.ts";
import type { CallPromise, Outcome } from "./async-stack.ts";
import type { Arrival, Recorded } from "./records.ts";

/** The task's own code, or one try of a step. Calls and writes belong to the scope in which they are made. */
export interface Scope {
  /** Its journal, since a library may carry a callback's context into another run. */
  owner: object;
  /** Code of an earlier generation than its journal has been stopped. */
  generation: number;
  id: string;
  /** What its stream chunks are stored under. */
  streamScope: string;
  /** `outer` is the scope that called the step. */
  step?: { key: string; try: number; outer: Scope };
  /** Its try has failed, so what is left of its code begins no more steps. */
  hasFailed?: boolean;
  /** Its waits and running steps, apart from those that it is known to have gone on without. */
  blockers: Set<OpenCall>;
  /** Work that must settle before its step has finished. */
  background?: Set<Promise<unknown>>;
}

export const scopeStorage = sharedByCopies("scopeStorage", () => new AsyncLocalStorage<Scope>());

/** A call, from when the code makes it until its result is delivered. */
export interface OpenCall extends Arrival {
  scope: Scope;
  promise: CallPromise<unknown>;
  /** Its key in the journal, once it is known whether it was made before. */
  key: string;
  recorded?: Recorded;
  /** Its result takes a turn in the order of delivery. Otherwise it is handed over as soon as it comes. */
  isOrdered?: boolean;
  /** Its result is delivered before its position is stored. */
  isHasty?: boolean;
  /** The number of its `EndedWait`, or the position that a step had in an earlier try of the step around it. */
  end?: number;
  outcome?: Outcome;
  /** Its result's place in the order of delivery, once the code has it. */
  position?: number;
  /** Called just before the code gets the result. */
  onDelivery?: () => void;
}
