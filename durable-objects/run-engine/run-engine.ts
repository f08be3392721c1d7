import { DurableObject } from "cloudflare:workers";
import type { Bindings } from "../support/bindings.ts";

export class RunEngine extends DurableObject<Bindings> {}
