"""`secvne embed`."""

from argparse import Namespace

from secvne_ctl.cli import tables
from secvne_ctl.cli.output import show_result
from secvne_ctl.embedding import embed, solver_named
from secvne_ctl.model.readers import described
from secvne_ctl.spec import SpecError, load_request, load_substrate


def embed_request(args: Namespace) -> None:
    if args.radius and args.solver != "dvine":
        raise SpecError.at("--radius", None, "is for --solver dvine alone")
    substrate, request = load_substrate(args.substrate), load_request(args.request)
    embedding = embed(substrate, request, solver_named(args.solver, radius=args.radius), args.time_limit)
    shown = described(substrate, embedding)
    show_result(args, shown["embedding"] | {key: shown[key] for key in ("readers", "warnings")}, tables.placed(shown))
    if args.plot:
        # matplotlib is slow to load.
        from secvne_ctl.figures import save
        from secvne_ctl.figures.embedding import draw

        try:
            save(draw(substrate, request.name, embedding), args.plot)
        except OSError as error:
            raise SpecError.at(str(args.plot), None, f"cannot write the file: {error.strerror}") from None
