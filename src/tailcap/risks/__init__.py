"""The risk types that come with Tailcap. Each is one package, found through the entry points `tailcap.risks`."""
