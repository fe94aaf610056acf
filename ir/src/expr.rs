//! Pure expressions of explicit width. A boolean is one bit. The constructors fold constants.

use std::ops;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{ActionId, Bits, VarId};

/// Cheap to clone, but a clone counts again towards the size of the program: keep a large value that is used more
/// than once in a [`Builder::temporary`](crate::Builder::temporary).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Expr {
    pub width: u32,
    #[serde(deserialize_with = "crate::nesting::bounded")]
    pub kind: Arc<ExprKind>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum ExprKind {
    Const(Bits),
    Var(VarId),
    /// A parameter of the action that the latest `Apply` chose.
    Param {
        action: ActionId,
        index: u32,
    },
    Not(Expr),
    Binary(BinaryOp, Expr, Expr),
    Select {
        condition: Expr,
        then: Expr,
        otherwise: Expr,
    },
    Slice {
        value: Expr,
        low: u32,
    },
    Concat {
        high: Expr,
        low: Expr,
    },
    SignExtend(Expr),
}

/// Operands have one width, except that a shift amount has any and is unsigned. Arithmetic wraps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum BinaryOp {
    Add,
    Sub,
    Mul,
    /// Unsigned; `x / 0` is 0.
    Div,
    /// Unsigned; `x % 0` is `x`.
    Rem,
    And,
    Or,
    Xor,
    Shl,
    Shr,
    ShrSigned,
    Eq,
    Less,
    LessSigned,
}

impl BinaryOp {
    pub fn is_shift(self) -> bool {
        matches!(self, Self::Shl | Self::Shr | Self::ShrSigned)
    }

    pub fn is_comparison(self) -> bool {
        matches!(self, Self::Eq | Self::Less | Self::LessSigned)
    }

    pub fn evaluate(self, a: &Bits, b: &Bits) -> Bits {
        let amount = || b.to_u64().unwrap_or(u64::MAX).min(a.width().into()) as u32;
        match self {
            Self::Add => a.add(b),
            Self::Sub => a.sub(b),
            Self::Mul => a.mul(b),
            Self::Div => a.div_rem(b).0,
            Self::Rem => a.div_rem(b).1,
            Self::And => a.and(b),
            Self::Or => a.or(b),
            Self::Xor => a.xor(b),
            Self::Shl => a.shl(amount()),
            Self::Shr => a.shr(amount()),
            Self::ShrSigned => a.shr_signed(amount()),
            Self::Eq => Bits::from_bool(a == b),
            Self::Less => Bits::from_bool(a < b),
            Self::LessSigned => Bits::from_bool(a.cmp_signed(b).is_lt()),
        }
    }
}

impl From<Bits> for Expr {
    fn from(value: Bits) -> Self {
        Self { width: value.width(), kind: Arc::new(ExprKind::Const(value)) }
    }
}

impl From<bool> for Expr {
    fn from(value: bool) -> Self {
        Bits::from_bool(value).into()
    }
}

impl Expr {
    fn new(width: u32, kind: ExprKind) -> Self {
        if width == 0 { Self::zero(0) } else { Self { width, kind: Arc::new(kind) } }
    }

    pub fn constant(width: u32, value: u64) -> Self {
        Bits::new(width, value).into()
    }

    pub fn zero(width: u32) -> Self {
        Bits::zero(width).into()
    }

    pub fn var(width: u32, var: VarId) -> Self {
        Self::new(width, ExprKind::Var(var))
    }

    pub fn param(width: u32, action: ActionId, index: u32) -> Self {
        Self::new(width, ExprKind::Param { action, index })
    }

    pub fn as_const(&self) -> Option<&Bits> {
        match &*self.kind {
            ExprKind::Const(value) => Some(value),
            _ => None,
        }
    }

    pub fn binary(op: BinaryOp, a: Self, b: Self) -> Self {
        use BinaryOp::*;
        let fits = op.is_shift() || a.width == b.width;
        match (op, a.as_const(), b.as_const()) {
            (_, Some(a), Some(b)) if fits => op.evaluate(a, b).into(),
            (Add | Sub | Or | Xor | Shl | Shr | ShrSigned, _, Some(b)) if fits && b.is_zero() => a,
            (Add | Or | Xor, Some(a), _) if fits && a.is_zero() => b,
            (And, _, Some(mask)) if fits && mask.is_ones() => a,
            (And, Some(mask), _) if fits && mask.is_ones() => b,
            (And, _, Some(mask)) if fits && mask.is_zero() => b,
            (And, Some(mask), _) if fits && mask.is_zero() => a,
            _ => Self::new(if op.is_comparison() { 1 } else { a.width }, ExprKind::Binary(op, a, b)),
        }
    }

    pub fn select(condition: Self, then: Self, otherwise: Self) -> Self {
        match condition.as_const() {
            Some(known) if known.is_zero() => otherwise,
            Some(_) => then,
            None => Self::new(then.width, ExprKind::Select { condition, then, otherwise }),
        }
    }

    /// `width` bits from bit `low` upwards.
    pub fn slice(self, low: u32, width: u32) -> Self {
        match &*self.kind {
            _ if low == 0 && width == self.width => self,
            ExprKind::Const(value) => value.slice(low, width).into(),
            _ => Self::new(width, ExprKind::Slice { value: self, low }),
        }
    }

    /// `self` in the high bits and `low` in the low ones.
    pub fn concat(self, low: Self) -> Self {
        match (self.as_const(), low.as_const()) {
            _ if self.width == 0 => low,
            _ if low.width == 0 => self,
            (Some(high), Some(low)) => high.concat(low).into(),
            _ => Self::new(self.width.saturating_add(low.width), ExprKind::Concat { high: self, low }),
        }
    }

    /// `self` with the bits from `low` upwards replaced by `part`.
    pub fn with_slice(self, low: u32, part: Self) -> Self {
        let above = low + part.width;
        self.clone().slice(above, self.width.saturating_sub(above)).concat(part).concat(self.slice(0, low))
    }

    /// Truncates, or extends with zeros.
    pub fn resize(self, width: u32) -> Self {
        if width <= self.width { self.slice(0, width) } else { Self::zero(width - self.width).concat(self) }
    }

    /// Truncates, or extends with the top bit.
    pub fn resize_signed(self, width: u32) -> Self {
        match self.as_const() {
            _ if width <= self.width => self.slice(0, width),
            Some(value) => value.resize_signed(width).into(),
            None => Self::new(width, ExprKind::SignExtend(self)),
        }
    }

    /// The nearest unsigned number of `width` bits to this unsigned one.
    pub fn saturate(self, width: u32) -> Self {
        if width >= self.width {
            return self.resize(width);
        }
        let overflows = self.clone().slice(width, self.width - width).is_nonzero();
        Self::select(overflows, Bits::ones(width).into(), self.slice(0, width))
    }

    /// The nearest signed number of `width` bits to this signed one.
    pub fn saturate_signed(self, width: u32) -> Self {
        if width >= self.width || width == 0 {
            return self.resize_signed(width);
        }
        let narrow = self.clone().slice(0, width);
        let lowest = Bits::prefix_mask(width, 1);
        let limit = Self::select(self.clone().is_negative(), lowest.clone().into(), lowest.not().into());
        Self::select(narrow.clone().resize_signed(self.width).equals(self), narrow, limit)
    }

    pub fn shr_signed(self, amount: Self) -> Self {
        Self::binary(BinaryOp::ShrSigned, self, amount)
    }

    pub fn equals(self, other: Self) -> Self {
        Self::binary(BinaryOp::Eq, self, other)
    }

    /// Compares with a number, which may be too large for the width.
    pub fn equals_u64(self, value: u64) -> Self {
        let other = Bits::new(self.width, value);
        if other.limb(0) == value { self.equals(other.into()) } else { false.into() }
    }

    pub fn less(self, other: Self) -> Self {
        Self::binary(BinaryOp::Less, self, other)
    }

    pub fn less_signed(self, other: Self) -> Self {
        Self::binary(BinaryOp::LessSigned, self, other)
    }

    pub fn is_nonzero(self) -> Self {
        if self.width == 1 { self } else { !self.equals_u64(0) }
    }

    /// The top bit.
    pub fn is_negative(self) -> Self {
        match self.width {
            0 => false.into(),
            width => self.slice(width - 1, 1),
        }
    }

    /// The direct operands.
    pub fn operands(&self) -> impl Iterator<Item = &Self> {
        match &*self.kind {
            ExprKind::Const(_) | ExprKind::Var(_) | ExprKind::Param { .. } => [None, None, None],
            ExprKind::Not(a) | ExprKind::SignExtend(a) | ExprKind::Slice { value: a, .. } => [Some(a), None, None],
            ExprKind::Binary(_, a, b) | ExprKind::Concat { high: a, low: b } => [Some(a), Some(b), None],
            ExprKind::Select { condition, then, otherwise } => [Some(condition), Some(then), Some(otherwise)],
        }
        .into_iter()
        .flatten()
    }

    /// Calls `visit` on each variable that is read.
    pub fn for_each_var(&self, visit: &mut impl FnMut(VarId)) {
        match &*self.kind {
            ExprKind::Var(var) => visit(*var),
            _ => self.operands().for_each(|operand| operand.for_each_var(visit)),
        }
    }
}

impl ops::Not for Expr {
    type Output = Self;

    fn not(self) -> Self {
        match &*self.kind {
            ExprKind::Const(value) => value.not().into(),
            ExprKind::Not(inner) => inner.clone(),
            _ => Self::new(self.width, ExprKind::Not(self)),
        }
    }
}

impl ops::Neg for Expr {
    type Output = Self;

    fn neg(self) -> Self {
        Self::zero(self.width) - self
    }
}

macro_rules! operators {
    ($($trait:ident $method:ident $op:ident,)*) => {$(
        impl ops::$trait for Expr {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                Self::binary(BinaryOp::$op, self, other)
            }
        }
    )*};
}

operators! {
    Add add Add, Sub sub Sub, Mul mul Mul, Div div Div, Rem rem Rem,
    BitAnd bitand And, BitOr bitor Or, BitXor bitxor Xor, Shl shl Shl, Shr shr Shr,
}
