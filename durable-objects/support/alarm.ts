import { MINUTE } from "../../shared/durations.ts";
import { errorFields, log } from "../../shared/log.ts";

/**
 * The platform gives up on an alarm that keeps throwing, as each would after a deploy with a bad setting. So
 * objects load their state inside this, not in their constructors, and come back until the fault is mended.
 */
export async function keepAlarm(
  storage: DurableObjectStorage,
  object: string,
  work: () => void | Promise<void>,
): Promise<void> {
  try {
    await work();
  } catch (error) {
    log("error", "alarm_failed", { object, ...errorFields(error) });
    await storage.setAlarm(Date.now() + MINUTE);
  }
}
