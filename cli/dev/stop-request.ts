import { shellParentOf } from "./processes.ts";

const POLL_MS = 200;
/** An npm script or `npx` command that is this program, run in the foreground. */
const RUNS_TIDEWAY = /^(\S*tideway\b|node dist\/cli\/main\.js)[^&]*$/;

/** npm runs a script through a shell, which may or may not stay as our parent. */
function ancestry(): string {
  return `${process.ppid} ${shellParentOf(process.ppid)}`;
}

const ancestryAtStart = ancestry();

/** Resolves on a signal to stop, or when the npm that started us is gone and can pass none on. */
export function stopRequested(): Promise<void> {
  const isUnderNpm = RUNS_TIDEWAY.test(process.env.npm_lifecycle_script ?? "");
  return new Promise((stop) => {
    for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => stop());
    // The timer also keeps the process alive when it has no child to wait for.
    setInterval(() => isUnderNpm && ancestry() !== ancestryAtStart && stop(), POLL_MS);
  });
}
