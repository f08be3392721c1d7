import { DurableObject } from "cloudflare:workers";
import type { Bindings } from "../support/bindings.ts";

export class BatchQueue extends DurableObject<Bindings> {}
