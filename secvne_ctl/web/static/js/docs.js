// Swagger UI, with the token that the console was given.
import { credentials } from "./api.js";

window.SwaggerUIBundle({
  url: "/openapi.json",
  dom_id: "#docs",
  validatorUrl: null,
  requestInterceptor: (request) => ({ ...request, headers: { ...credentials(), ...request.headers } }),
});
