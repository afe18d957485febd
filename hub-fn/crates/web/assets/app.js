// The entry point. Pages are whole without it; it adds changes, refreshing and charts.

import { startForms } from "./forms.js";
import { startLive } from "./live.js";

startLive();
startForms();

const charts = document.getElementById("charts");
if (charts) import("./charts.js").then((module) => module.startCharts(charts));

const command = document.getElementById("command");
if (command instanceof HTMLDialogElement) import("./commands.js").then((module) => module.startCommands(command));
if (document.getElementById("editor")) import("./editor.js").then((module) => module.startEditor());

const chooser = document.getElementById("upload");
if (chooser instanceof HTMLInputElement) import("./upload.js").then((module) => module.startUpload(chooser));
