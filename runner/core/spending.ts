import type { TaskManifest } from "../../shared/tasks.ts";
import type { AttemptTotals } from "../../shared/token-usage.ts";

/** What an attempt has spent of its task's budgets. */
export class Spending {
  readonly #task: TaskManifest;
  readonly #amounts = new Map<string, number>();
  #isUnsent = false;

  constructor(task: TaskManifest) {
    this.#task = task;
  }

  add(budget: string, amount: number): void {
    if (!this.#task.budgets?.some(({ name }) => name === budget))
      throw new TypeError(
        `Task ${this.#task.id} must list "${budget}" in its budget option to spend from it`,
      );
    this.#amounts.set(budget, Math.min((this.#amounts.get(budget) ?? 0) + amount, Number.MAX_SAFE_INTEGER));
    this.#isUnsent = true;
  }

  /** Whether there is news since this was last asked. */
  takeNews(): boolean {
    const isUnsent = this.#isUnsent;
    this.#isUnsent = false;
    return isUnsent;
  }

  addTo(totals: AttemptTotals | undefined): AttemptTotals {
    return { ...totals, spent: [...this.#amounts].map(([budget, amount]) => ({ budget, amount })) };
  }
}
