import { vi } from "vitest";
import { startOwnRunner } from "./own-runner.ts";
import { describeCompatibility } from "./suite.ts";

vi.mock("@trigger.dev/sdk", async () => ({ streams: undefined, ...(await import("trigger-sdk-4-0")) }));

describeCompatibility("tideway run, called by SDK 4.0.4", startOwnRunner);
