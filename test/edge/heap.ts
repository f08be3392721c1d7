import { setTimeout as sleep } from "node:timers/promises";
import { Inspector } from "../../bench/support/inspector.ts";

const SAMPLE_INTERVAL_MS = 200;

/** workerd has no memory limit, so this reads an isolate's heap from outside until it is stopped. */
export function watchHeap(
  target: { inspectorPort: number; workerName: string; limitBytes: number; poke(): Promise<unknown> },
  onExceeded: (bytes: number) => Promise<void>,
): { stop(): void } {
  let inspector: Inspector | undefined;
  let isStopped = false;
  async function sample(): Promise<void> {
    inspector ??= await Inspector.connect(target.inspectorPort, target.workerName);
    if ((await inspector.heapBytes("counted")) <= target.limitBytes) return;
    // An isolate collects its garbage only when it next has something to do.
    const poking = setInterval(() => target.poke().catch(() => {}), SAMPLE_INTERVAL_MS);
    const bytes = await inspector.heapBytes("collected").finally(() => clearInterval(poking));
    if (bytes > target.limitBytes && !isStopped) await onExceeded(bytes);
  }
  void (async () => {
    while (!isStopped) {
      // A test may have killed workerd. The next sample connects to its successor.
      await sample().catch(() => {
        inspector?.close();
        inspector = undefined;
      });
      await sleep(SAMPLE_INTERVAL_MS, undefined, { ref: false });
    }
    inspector?.close();
  })();
  return { stop: () => void (isStopped = true) };
}
