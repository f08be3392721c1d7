import type { OpenCall, Scope } from "./open-call.ts";

/**
 * Tells whether an attempt's code is executing, or has nothing to do until a wait ends. An open wait does not
 * settle that, since the code may have raced it and gone on.
 */
export class Activity {
  /** Short waits, which are timers here and keep the run's concurrency. */
  timers = 0;
  /** Calls that are on their way to the engine, or whose results are on their way to the code. */
  readonly inTransit = new Set<OpenCall>();
  /** The task's scope, and that of each step whose function is running. */
  readonly #running = new Set<Scope>();
  /** Those whose code has moved since their blockers were last checked. */
  readonly #moved = new Set<Scope>();
  readonly #blocking = new WeakSet<OpenCall>();

  enter(scope: Scope): void {
    this.#running.add(scope);
  }

  leave(scope: Scope): void {
    this.#running.delete(scope);
    this.#moved.delete(scope);
  }

  block(call: OpenCall): void {
    this.inTransit.delete(call);
    this.#blocking.add(call);
    call.scope.blockers.add(call);
    this.noteMoved(call.scope);
  }

  unblock(call: OpenCall): void {
    this.inTransit.add(call);
    this.#blocking.delete(call);
    call.scope.blockers.delete(call);
  }

  /** Code that had gone on without the call may have come back to it. */
  noteListener(call: OpenCall): void {
    if (this.#blocking.has(call)) this.block(call);
  }

  noteMoved(scope: Scope): void {
    if (this.#running.has(scope)) this.#moved.add(scope);
  }

  /** Code can also move on an event that the journal never sees, such as the answer to a `fetch`. */
  doubtEverything(): void {
    for (const scope of this.#running) this.#moved.add(scope);
  }

  /** Whether every scope awaits something that has yet to end. */
  async isBlocked(): Promise<boolean> {
    for (const scope of this.#moved) {
      this.#moved.delete(scope);
      for (const call of scope.blockers) {
        if (!(await call.promise.isAbandoned())) break;
        scope.blockers.delete(call);
      }
    }
    if (this.timers > 0) return false;
    const moving = new Set(Array.from(this.inTransit, (call) => call.scope));
    for (const scope of this.#running) if (scope.blockers.size === 0 && !moving.has(scope)) return false;
    return true;
  }

  /** Whether some scope may be doing work that the journal never sees, beside what blocks it. */
  get mayHaveCompany(): boolean {
    return [...this.#running].some(({ blockers }) => blockers.values().next().value?.promise.mayHaveCompany);
  }

  /** Whether each scope has been seen to await what blocks it, and is not merely presumed to. */
  get isCertain(): boolean {
    return [...this.#running].every(({ blockers }) => blockers.values().next().value?.promise.wasAwaited);
  }
}
