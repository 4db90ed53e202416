/** The page of `busway web`. `data` talks to the command, `views` has each screen, and `parts` has what they share. */
import "uplot/dist/uPlot.min.css";
import "./styles/base.css";
import "./styles/frame.css";
import "./styles/parts.css";
import "./styles/board.css";
import "./styles/views.css";
import { render } from "preact";
import { App } from "./app.js";

render(<App />, document.body);
