import { MAX_JOBS_UNDER_WAY } from "../../shared/limits.ts";
import { errorFields, log } from "../../shared/log.ts";
import type { Job } from "./store/jobs.ts";
import type { Host } from "./subject.ts";
import { SUBJECTS } from "./subjects.ts";

const HANDLERS = new Map(SUBJECTS.flatMap((subject) => Object.entries(subject.jobs ?? {})));

const nameOf = (job: Job): string => `${job.kind}\n${job.id}`;

/** Runs due jobs in the background, a bounded number at a time and never one twice at once. */
export class JobPump {
  readonly #host: Host;
  readonly #underWay = new Set<string>();

  constructor(host: Host) {
    this.#host = host;
  }

  pump(): void {
    const { size } = this.#underWay;
    if (size >= MAX_JOBS_UNDER_WAY) return;
    const jobs = this.#host.transact((tx) =>
      tx.jobs.claim(MAX_JOBS_UNDER_WAY - size, (job) => this.#underWay.has(nameOf(job)), size),
    );
    for (const job of jobs) this.#underWay.add(nameOf(job));
    for (const job of jobs) this.#host.ctx.waitUntil(this.#run(job));
  }

  async #run(job: Job): Promise<void> {
    try {
      await HANDLERS.get(job.kind)?.(this.#host, job.id);
      this.#host.transact((tx) => tx.jobs.succeed(job));
    } catch (error) {
      const environmentId = this.#host.environment.id;
      log("warn", "job_failed", { environmentId, job: job.kind, tries: job.tries, ...errorFields(error) });
      this.#host.transact((tx) => tx.jobs.fail(job, tx.random));
    } finally {
      this.#underWay.delete(nameOf(job));
    }
    this.pump();
  }
}
