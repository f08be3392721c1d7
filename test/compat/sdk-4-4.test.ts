import { vi } from "vitest";
import { startOwnRunner } from "./own-runner.ts";
import { describeCompatibility } from "./suite.ts";

vi.mock("@trigger.dev/sdk", () => import("trigger-sdk-4-4"));

describeCompatibility("tideway run, called by SDK 4.4.6", startOwnRunner);
