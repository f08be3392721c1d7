import { DurableObject } from "cloudflare:workers";
import type { Bindings } from "../support/bindings.ts";

export class StreamLog extends DurableObject<Bindings> {}
