import { Attempt } from "./attempt.ts";
import type { Build } from "./build.ts";
import type { StartExecution } from "./execution.ts";

/** Executes attempts in this process. */
export function executeInProcess({ tasks, config }: Build): StartExecution {
  return (assignment, events) => {
    const task = tasks.get(assignment.start.task);
    if (!task) throw new Error(`The task ${assignment.start.task} is not defined`);
    return new Attempt(assignment, task, config, events);
  };
}
