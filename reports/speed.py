"""Every speed figure. It takes about twenty minutes, and needs Linux and 12 GB of memory."""

from matplotlib.figure import Figure

from reports import speed_datasets, speed_dense, speed_networks, speed_sdp, speed_waits
from reports.common import write_figure, write_page


def main() -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    sections = [
        speed_dense.paper_example(),
        speed_dense.growth(left),
        speed_dense.small_cases(),
        speed_networks.networks(right),
        speed_networks.circuits(),
        speed_sdp.against_baseline(),
        speed_sdp.markovian_terms(),
        speed_waits.four_parties(),
        speed_waits.shots(),
        speed_datasets.datasets(),
    ]
    write_figure(figure, "speed.png")
    write_page("speed", "Speed", "![Time against size, for dense matrices and for networks](speed.png)", *sections)


if __name__ == "__main__":
    main()
