import { startOfficialCli } from "../support/official-cli.ts";
import { describeCompatibility } from "./suite.ts";

describeCompatibility("trigger.dev dev", startOfficialCli);
