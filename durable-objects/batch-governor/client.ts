import type { Allotment } from "./shares.ts";

export type { Allotment };

export interface GovernorRpc extends Rpc.DurableObjectBranded {
  acquire(environmentId: string, wanted: number): Allotment;
}

export interface GovernorBinding {
  BATCH_GOVERNOR: DurableObjectNamespace<GovernorRpc>;
}

/** Asks how many of the `wanted` items an environment may process now. */
export async function askGovernor(
  env: GovernorBinding,
  environmentId: string,
  wanted: number,
): Promise<Allotment> {
  return env.BATCH_GOVERNOR.getByName("global").acquire(environmentId, wanted);
}
