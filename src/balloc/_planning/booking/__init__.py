"""Whether contracts can still be sold, also on traffic that is too large to list."""

from balloc._planning.booking.bayes import BayesianNetwork
from balloc._planning.booking.desk import Availability, Bookable, BookingDesk, max_bookable
from balloc._planning.booking.orders import PriorityOrders, priority_orders
from balloc._planning.booking.traffic import Count, Traffic
from balloc._planning.booking.verdict import DeliveryVerdict, can_deliver

__all__ = [
    "Availability",
    "BayesianNetwork",
    "Bookable",
    "BookingDesk",
    "Count",
    "DeliveryVerdict",
    "PriorityOrders",
    "Traffic",
    "can_deliver",
    "max_bookable",
    "priority_orders",
]
