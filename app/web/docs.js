// Starts the API reference. The validator badge is off, since it would send the schema's address to another host.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#reference", deepLinking: true, validatorUrl: null });
