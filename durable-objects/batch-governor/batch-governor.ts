import { DurableObject } from "cloudflare:workers";
import type { Bindings } from "../support/bindings.ts";

export class BatchGovernor extends DurableObject<Bindings> {}
